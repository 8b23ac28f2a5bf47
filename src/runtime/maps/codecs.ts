/** How a map's keys and values become bytes, and back. */
import type { MapAccess } from '../../kernel/map-access.js';
import { VOID, pointerTo, signed, structOf, unsigned } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import type { MapDefinition } from '../../object/declarations.js';
import { viewOf } from '../../support/bytes.js';
import { refuse } from '../../values/accept.js';
import { addressForm, parseAddress } from '../../values/address.js';
import { decoderOf } from '../../values/decode.js';
import { encodeInto } from '../../values/encode.js';
import { quickEncoderOf } from '../../values/quick-encode.js';
import { isRecord } from '../../values/value.js';
import type { Value } from '../../values/value.js';
import { mapKindOf } from './kinds.js';
import { programOffset } from './program-slots.js';

export interface Codec<T> {
  /** The bytes at `at` are zero. `path` names the value in errors. */
  write(bytes: Uint8Array, at: number, value: unknown, path: string): void;
  read(view: DataView, at: number): T;
}

/** Programs or maps, which a map takes as descriptors and gives as ids. */
export interface Handles<T> {
  isOne(value: unknown): boolean;
  /** Throws for anything else. */
  fdOf(value: unknown): number;
  byId(id: number): T;
}

function plain(type: CType): Codec<Value> {
  const quick = quickEncoderOf(type);
  return {
    write(bytes, at, value, path) {
      if (!quick(bytes, at, value)) encodeInto(bytes.fill(0, at, at + type.size), at, type, value, path);
    },
    read: decoderOf(type),
  };
}

/** A trie's key starts with the length of its prefix. It may also be given as `10.0.0.0/8`. */
function prefixes(type: CType): Codec<Value> {
  const size = type.size - 4;
  const form = addressForm(size);
  return {
    ...plain(type),
    write(bytes, at, value, path) {
      if (typeof value === 'string' && form) {
        const [, text = value, length = size * 8] = /^(.*)\/(\d{1,3})$/.exec(value) ?? [];
        bytes.set(parseAddress(text, size) ?? refuse(path, value, `is not ${form} with a prefix length.`), at + 4);
        viewOf(bytes).setUint32(at, Number(length), true);
      } else encodeInto(bytes, at, type, value, path);
      if (viewOf(bytes).getUint32(at, true) > size * 8)
        refuse(path, value, `has a prefix longer than its ${size * 8} bits of data.`);
    },
  };
}

export function keyCodec({ type, key }: MapDefinition): Codec<Value> {
  const { keys, holds } = mapKindOf(type);
  if (keys === 'prefix') return prefixes(key);
  if (keys === 'owner') return plain(pointerTo(VOID));
  const numbered = keys === 'index' || keys === 'slot' || typeof holds === 'object';
  return plain(key.kind === 'bytes' && numbered ? unsigned(4) : key);
}

function perCpu({ copies, stride }: MapAccess, type: CType): Codec<Value> {
  const one = plain(type);
  return {
    write(bytes, at, value, path) {
      one.write(bytes, at, value, path);
      for (let cpu = 1; cpu < copies; cpu++) bytes.copyWithin(at + cpu * stride, at, at + stride);
    },
    read: (view, at) => Array.from({ length: copies }, (_, cpu) => one.read(view, at + cpu * stride)),
  };
}

const handles = <T>({ fdOf, byId }: Handles<T>): Codec<T> => ({
  write: (bytes, at, value) => viewOf(bytes).setInt32(at, fdOf(value), true),
  read: (view, at) => byId(view.getUint32(at, true)),
});

const PROGRAM_UNION = { ...structOf('', 4, { fd: [0, signed(4)], id: [0, unsigned(4)] }), overlapping: true };

/** struct bpf_devmap_val or bpf_cpumap_val, whose `bpf_prog` may be a program. */
function targets<P>(declared: CType, field: string, programs: Handles<P | number>): Codec<Value | Record<string, P>> {
  const fields = { [field]: [0, unsigned(4)], bpf_prog: [4, PROGRAM_UNION] } as const;
  const one = plain(declared.kind === 'bytes' ? structOf('target', 8, fields) : declared);
  return {
    write(bytes, at, value, path) {
      const program = isRecord(value) ? value.bpf_prog : undefined;
      if (!programs.isOne(program)) return one.write(bytes, at, value, path);
      one.write(bytes, at, { ...(value as object), bpf_prog: undefined }, path);
      viewOf(bytes).setInt32(at + 4, programs.fdOf(program), true);
    },
    read(view, at) {
      const [value, program] = [one.read(view, at), programs.byId(view.getUint32(at + 4, true))];
      return typeof program === 'number' || !isRecord(value) ? value : { ...value, bpf_prog: program };
    },
  };
}

/** `programs` gives the id itself for a program that is not the collection's. */
export function valueCodec<P, M>(
  map: MapAccess,
  { type, value }: MapDefinition,
  programs: Handles<P | number>,
  maps: Handles<M>,
): Codec<Value | P | M | Record<string, P>> {
  const { holds, operations } = mapKindOf(type);
  if (holds === 'programs') return handles(programs);
  if (holds === 'maps') return handles(maps);
  if (holds && programOffset(map) !== undefined) return targets(value, holds.target, programs);
  if (holds) return plain(value.kind === 'bytes' ? unsigned(4) : value);
  return operations.includes('sum') ? perCpu(map, value) : plain(value);
}
