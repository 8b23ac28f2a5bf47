import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../../src/index.js';
import { kernelFile } from '../../../src/kernel/system.js';
import { GPL, cFile, fixture } from '../../support/bpf.js';
import { heldByKernel } from '../../support/kernel.js';
import { WORDS, map, typed } from './support.js';

skipIfIncapable();

const COUNTS = typed('__u32', 'struct count');
const spec = openSpec(
  cFile(`${GPL}
struct count { __u32 packets; __u16 ports[3]; };
struct v4 { __u32 length; __be32 address; };
struct v6 { __u32 length; __u8 address[16]; };
${['HASH', 'LRU_HASH', 'ARRAY', 'PERCPU_HASH', 'LRU_PERCPU_HASH', 'PERCPU_ARRAY'].map((type) => map(type.toLowerCase(), type, 4, COUNTS)).join('')}
${map('routes', 'LPM_TRIE', 2, typed('struct v4', '__u32'), '__uint(map_flags, BPF_F_NO_PREALLOC)')}
${map('routes6', 'LPM_TRIE', 2, typed('struct v6', '__u32'), '__uint(map_flags, BPF_F_NO_PREALLOC)')}
${map('untyped', 'HASH', 2, '__uint(key_size, 3)', '__uint(value_size, 2)')}
${map('ebpftest_pinned', 'HASH', 2, WORDS, '__uint(pinning, LIBBPF_PIN_BY_NAME)')}
${map('stages', 'PROG_ARRAY', 2, WORDS)}
#define COUNTER(map) SEC("tc") int count_##map(struct __sk_buff *skb) { \\
  __u32 key = skb->mark; struct count *count = bpf_map_lookup_elem(&map, &key); return count ? ++count->packets : -1; }
COUNTER(hash) COUNTER(lru_hash) COUNTER(array) COUNTER(percpu_hash) COUNTER(lru_percpu_hash) COUNTER(percpu_array)
SEC("tc") int route(struct __sk_buff *skb) {
  __u32 *hop = bpf_map_lookup_elem(&routes, &(struct v4){ 32, __builtin_bswap32(skb->mark) });
  return hop ? *hop : -1;
}
SEC("tc") int jump(struct __sk_buff *skb) { bpf_tail_call(skb, &stages, 1); return 1; }
SEC("tc") int land(struct __sk_buff *skb) { return 2; }
SEC("xdp") int other(void *ctx) { return 2; }`),
);
const roomy = { lru_hash: { maxEntries: 4096 }, lru_percpu_hash: { maxEntries: 4096 } };
const count = (packets: number, port = 0) => ({ packets, ports: [0, 0, port] });
const CPUS = Number(/\d+$/.exec(kernelFile('/sys/devices/system/cpu/possible')!.toString().trim())![0]) + 1;

test.each(['hash', 'lru_hash', 'array'])('a program and the test see the same %s', (name) => {
  const { programs, maps } = spec.load({ maps: roomy });
  maps[name].set(3, count(41, 80));
  expect(programs[`count_${name}`].run({ ctx: { mark: 3 } }).retval).toBe(42);
  expect([maps[name].type, maps[name].get(3), maps[name].has(3)]).toEqual([name, count(42, 80), true]);
  expect([maps[name].get(9), maps[name].has(9)]).toEqual([undefined, false]);
});

test.each(['percpu_hash', 'lru_percpu_hash', 'percpu_array'])('a %s has a value for each CPU', (name) => {
  const { programs, maps } = spec.load({ maps: roomy });
  maps[name].setMany([[3, count(10, 1)]]);
  expect(maps[name].get(3)).toEqual(Array(CPUS).fill(count(10, 1)));
  programs[`count_${name}`].run({ ctx: { mark: 3 } });
  expect([maps[name].sum(3), maps[name].sum(9)]).toEqual([count(10 * CPUS + 1, CPUS), undefined]);
  expect(maps[name].entries().at(-1)).toEqual([3, maps[name].get(3)]);
});

test('a hash lists, deletes and clears its entries', () => {
  const { hash } = spec.load().maps;
  hash.setMany(new Map([1, 2, 3].map((key) => [key, count(key)])));
  expect([hash.delete(2), hash.delete(2), hash.keys().sort()]).toEqual([true, false, [1, 3]]);
  hash.clear();
  expect(hash.entries()).toEqual([]);
});

test('an array has every index, and is cleared to zero', () => {
  const { array } = spec.load().maps;
  array.set(1, count(7));
  array.clear();
  expect(array.entries()).toEqual([0, 1, 2, 3].map((index) => [index, count(0)]));
  expect(() => array.set(4, {})).toThrow('Cannot set array[4]: its last index is 3.');
  expect(() => array.delete(0)).toThrow(
    'Map array is of the type array, which has no delete(). Set the entry to zero.',
  );
});

test('a full hash says so, and a full LRU evicts', () => {
  const { hash, lru_hash } = spec.load().maps;
  const five = [1, 2, 3, 4, 5].map((key) => [key, {}] as const);
  expect(() => hash.setMany(five)).toThrow(/hash\[5\]: the map is full, with 4 entries[^]*first 4 were written/);
  expect(() => hash.set(6, {})).toThrow(/hash\[6\]: the map is full/);
  lru_hash.setMany(five);
  expect([lru_hash.has(5), lru_hash.keys().length < 5]).toEqual([true, true]);
});

test.each(['hash', 'array'])('a resized %s takes and gives 100,000 entries', (name) => {
  const big = spec.load({ maps: { [name]: { maxEntries: 100_000 } }, programs: [] }).maps[name];
  big.setMany(Array.from({ length: 100_000 }, (_, key) => [key, { packets: key * 3 }] as const));
  const entries = big.entries();
  expect(new Set(entries.filter(([key, { packets }]) => packets === key * 3).map(([key]) => key)).size).toBe(100_000);
  expect(entries.length).toBe(100_000);
});

test.each([
  [
    [
      [1, {}],
      [2, { packets: -1 }],
    ],
    /map hash, because entry 1 is bad\. value\.packets: -1 is out of range/,
  ],
  [
    [
      [1, {}],
      ['x', {}],
    ],
    /entry 1 is bad\. key: "x"/,
  ],
  [[[1, {}], 5], /entry 1 is bad\. 5 is not a \[key, value\] pair/],
  [{ 1: {} }, /hash\.setMany\(\) takes \[key, value\] pairs/],
])('setMany(%j) writes nothing', (entries, message) => {
  const { hash } = spec.load().maps;
  expect(() => hash.setMany(entries as never)).toThrow(message);
  hash.setMany([]);
  expect(hash.keys()).toEqual([]);
});

test('a wrong key, operation or option names the map', () => {
  const { hash } = spec.load().maps;
  expect(() => hash.get(-1)).toThrow("hash's key: -1 is out of range");
  expect(() => hash.pop()).toThrow(/Map hash is of the type hash, which has no pop\(\)\. It has get\(\)/);
  expect(() => hash.sum(1)).toThrow(/hash[^]*no sum/);
  expect(() => spec.load({ maps: { hash: { bufferSize: 1 } } })).toThrow('map hash has no option bufferSize');
});

test('a map without types holds bytes', () => {
  const { untyped } = spec.load().maps;
  untyped.set(Uint8Array.of(1, 2, 3), 0x0405);
  expect(untyped.entries()).toEqual([[Uint8Array.of(1, 2, 3), Uint8Array.of(5, 4)]]);
});

describe('a trie', () => {
  test('finds the longest prefix, for the program and for the test', () => {
    const { programs, maps } = spec.load();
    maps.routes.setMany([
      ['10.0.0.0/8', 1],
      [{ length: 16, address: '10.1.0.0' }, 2],
    ]);
    const hops = [0x0a010203, 0x0a020304, 0x0b000001].map((mark) => programs.route.run({ ctx: { mark } }).retval);
    expect(hops).toEqual([2, 1, -1]);
    expect(['10.1.2.3', '10.2.0.0/16', '11.0.0.1'].map((key) => maps.routes.get(key))).toEqual([2, 1, undefined]);
    expect(() => maps.routes.set('11.0.0.0/8', 3)).toThrow(/routes[^]*full/);
    maps.routes.delete('10.0.0.0/8');
    expect(maps.routes.entries()).toEqual([[{ length: 16, address: 0x0a010000 }, 2]]);
    maps.routes6.set('2001:db8::/32', 6);
    expect(maps.routes6.get('2001:db8::1')).toBe(6);
  });

  test.each([
    ['10.0.0.0/33', 'has a prefix longer than its 32 bits'],
    [{ length: 33 }, 'has a prefix longer than its 32 bits'],
    ['::1/8', 'is not an IPv4 address with a prefix length'],
  ])('refuses the key %j', (key, message) => {
    expect(() => spec.load().maps.routes.get(key)).toThrow(new RegExp(`routes's key.*${message}`));
  });
});

test('a program array takes programs of the right type', () => {
  const { programs, maps } = spec.load();
  maps.stages.set(1, programs.land);
  expect([programs.jump.run().retval, maps.stages.keys()]).toEqual([2, [1]]);
  expect(maps.stages.get(1)).toBe(programs.land);
  expect(() => maps.stages.set(0, programs.other)).toThrow(/stages\[0\]: the program is of another type/);
  expect(() => maps.stages.set(0, 3)).toThrow('Map stages takes a program');
  expect([maps.stages.delete(1), maps.stages.delete(1), maps.stages.delete(7)]).toEqual([true, false, false]);
  expect(programs.jump.run().retval).toBe(1);
});

test('a map that asks to be pinned is not, and two loads share nothing', () => {
  const [first, second] = [spec.load().maps, spec.load().maps];
  first.ebpftest_pinned.set(1, 1);
  expect([second.ebpftest_pinned.keys(), existsSync('/sys/fs/bpf/ebpftest_pinned')]).toEqual([[], false]);
});

test('after close() every use is an error, and no descriptor is left', () => {
  const stores = openSpec(fixture('stores'));
  stores.load().close();
  const before = heldByKernel().descriptors;
  const { maps, close } = stores.load();
  maps.verdicts.read();
  close();
  expect(heldByKernel().descriptors).toBe(before);
  const { seen, backlog, verdicts, samples } = maps;
  const uses = [() => seen.fd, () => seen.get(0), () => seen.setMany([]), () => seen.entries(), () => backlog.pop()];
  for (const use of [...uses, () => verdicts.read(), () => samples.read()])
    expect(use).toThrow(/Cannot use map \w+: its collection is closed/);
});
