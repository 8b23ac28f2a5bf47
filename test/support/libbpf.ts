/** The system's libbpf, reached without our addon. ffi-napi works in vitest's `forks` pool only. */
import { createRequire } from 'node:module';

const ffi = createRequire(import.meta.url)('ffi-napi');

/** Addresses are plain numbers here, since Node lets only one Buffer stand for an address. */
const ADDRESS = 'uint64';

export const libbpf = ffi.Library('libbpf.so.1', {
  libbpf_set_print: [ADDRESS, [ADDRESS]],
  btf__new: [ADDRESS, ['pointer', 'uint32']],
  btf__free: ['void', [ADDRESS]],
  btf__type_cnt: ['uint32', [ADDRESS]],
  btf__type_by_id: [ADDRESS, [ADDRESS, 'uint32']],
  btf__name_by_offset: ['string', [ADDRESS, 'uint32']],
  btf__resolve_size: ['int64', [ADDRESS, 'uint32']],
  bpf_object__open_mem: [ADDRESS, ['pointer', 'size_t', 'pointer']],
  bpf_object__load: ['int', [ADDRESS]],
  bpf_object__close: ['void', [ADDRESS]],
  bpf_object__next_map: [ADDRESS, [ADDRESS, ADDRESS]],
  bpf_object__next_program: [ADDRESS, [ADDRESS, ADDRESS]],
  bpf_map__name: ['string', [ADDRESS]],
  bpf_map__type: ['uint32', [ADDRESS]],
  bpf_map__key_size: ['uint32', [ADDRESS]],
  bpf_map__value_size: ['uint32', [ADDRESS]],
  bpf_map__max_entries: ['uint32', [ADDRESS]],
  bpf_map__map_flags: ['uint32', [ADDRESS]],
  bpf_map__is_internal: ['bool', [ADDRESS]],
  bpf_map__set_pin_path: ['int', [ADDRESS, ADDRESS]],
  bpf_program__name: ['string', [ADDRESS]],
  bpf_program__insns: [ADDRESS, [ADDRESS]],
  bpf_program__insn_cnt: ['size_t', [ADDRESS]],
});
libbpf.libbpf_set_print(0);

const libc = ffi.Library('libc.so.6', { memcpy: ['void', ['pointer', ADDRESS, 'size_t']] });

export function bytesAt(address: number, size: number) {
  const bytes = Buffer.alloc(size);
  libc.memcpy(bytes, address, size);
  return bytes;
}

/** Gives `use` the addresses of an object that libbpf has opened, and of its maps and programs. Nothing is pinned. */
export function withObject<T>(
  bytes: Uint8Array,
  use: (opened: { object: number; maps: number[]; programs: number[] }) => T,
) {
  const image = Buffer.from(new Uint8Array(bytes).buffer);
  const object = libbpf.bpf_object__open_mem(image, image.length, null);
  if (!object) throw new Error('libbpf cannot open the object');
  const all = (next: (object: number, previous: number) => number) => {
    const found: number[] = [];
    for (let item = next(object, 0); item; item = next(object, item)) found.push(item);
    return found;
  };
  try {
    const maps = all(libbpf.bpf_object__next_map);
    for (const map of maps) libbpf.bpf_map__set_pin_path(map, 0);
    return use({ object, maps, programs: all(libbpf.bpf_object__next_program) });
  } finally {
    libbpf.bpf_object__close(object);
    // Keeps the image from the garbage collector until here.
    image.fill(0);
  }
}
