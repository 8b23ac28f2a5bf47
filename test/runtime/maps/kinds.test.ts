import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { XDP, openSpec, skipIfIncapable } from '../../../src/index.js';
import { kernel } from '../../../src/kernel/connection.js';
import { Errno } from '../../../src/kernel/errno.js';
import { GPL, cFile } from '../../support/bpf.js';
import { heldByKernel } from '../../support/kernel.js';
import { WORDS, definition, map, typed } from './support.js';

skipIfIncapable();

const VALUE = '__type(value, __u32)';
const holding = (inner: string) => `__type(key, __u32); __array(values, ${inner})`;
const spec = openSpec(
  cFile(`${GPL}
${map('queue', 'QUEUE', 3, VALUE)}${map('stack', 'STACK', 3, VALUE)}
${map('bloom', 'BLOOM_FILTER', 1000, VALUE)}${map('seen', 'BLOOM_FILTER', 1000, VALUE)}
typedef ${definition('HASH', 2, WORDS)} pool_t;
pool_t first SEC(".maps");
${definition('ARRAY_OF_MAPS', 2, holding('pool_t'))} array_of_maps SEC(".maps") = { .values = { &first } };
${map('hash_of_maps', 'HASH_OF_MAPS', 2, holding('pool_t'))}
${map('rings', 'ARRAY_OF_MAPS', 1, holding(definition('RINGBUF', 4096)))}
struct account { __u32 before; struct bpf_spin_lock lock; __u32 balance; };
struct alarm { struct bpf_timer timer; __u32 count; };
${map('accounts', 'HASH', 2, typed('__u32', 'struct account'))}${map('alarms', 'HASH', 2, typed('__u32', 'struct alarm'))}
${map('clocks', 'ARRAY_OF_MAPS', 1, holding(definition('HASH', 2, typed('__u32', 'struct alarm'))))}
${map('ports', 'DEVMAP', 2, WORDS)}${map('egress', 'DEVMAP_HASH', 2, typed('__u32', 'struct bpf_devmap_val'))}
${map('cpus', 'CPUMAP', 1, '__uint(key_size, 4)', '__uint(value_size, 8)')}
${map('sockets', 'SOCKMAP', 1, WORDS)}
static int holds(void *pool) { return !!bpf_map_lookup_elem(pool, &(__u32){ 0 }); }
__weak int ask(__u32 value) { return 0; }

#define ROTATE(map) SEC("tc") int rotate_##map(void *ctx) { \\
  __u32 value = 0; bpf_map_pop_elem(&map, &value); value = ask(value); return bpf_map_push_elem(&map, &value, 0); }
ROTATE(queue) ROTATE(stack)
#define BUMP(map) SEC("tc") int bump_##map(struct __sk_buff *skb) { \\
  void *pool = bpf_map_lookup_elem(&map, &(__u32){ skb->mark }); \\
  __u32 *value = pool ? bpf_map_lookup_elem(pool, &(__u32){ 0 }) : 0; \\
  if (!value) return -1; \\
  *value += 100; return *value += ask(0); }
BUMP(array_of_maps) BUMP(hash_of_maps)
SEC("tc") int announce(void *ctx) {
  void *ring = bpf_map_lookup_elem(&rings, &(__u32){ 0 });
  return ring ? bpf_ringbuf_output(ring, &(__u32){ ask(0) }, 4, 0) : -1;
}
SEC("tc") int check(struct __sk_buff *skb) {
  bpf_map_push_elem(&queue, &(__u32){ 1 }, 0);
  return !bpf_map_peek_elem(&bloom, &(__u32){ ask(skb->mark) });
}
SEC("tc") int note(struct __sk_buff *skb) { return bpf_map_push_elem(&seen, &(__u32){ ask(0) }, 0); }
SEC("tc") int pay(void *ctx) {
  __u32 amount = 1 + ask(0);
  struct account *account = bpf_map_lookup_elem(&accounts, &(__u32){ 0 });
  if (!account) return -1;
  bpf_spin_lock(&account->lock);
  account->balance += amount;
  bpf_spin_unlock(&account->lock);
  return 0;
}
SEC("tc") int wind(void *ctx) {
  struct alarm *alarm = bpf_map_lookup_elem(&alarms, &(__u32){ 0 });
  return alarm ? (alarm->count += 1 + ask(0), bpf_timer_init(&alarm->timer, &alarms, 1)) : -1;
}
SEC("xdp") int to_port(void *ctx) { return bpf_redirect_map(&ports, ask(0), XDP_DROP); }
SEC("xdp") int to_cpu(void *ctx) { return bpf_redirect_map(&cpus, 0, XDP_DROP); }
SEC("xdp/devmap") int leaving(void *ctx) { return XDP_PASS; }`),
);

/** `ask` answers 5 more than it is given. Its stub first guesses 0, so the run is undone and made again. */
function rerunning(...programs: string[]) {
  const bpf = spec.load({ programs, mock: ['ask'] });
  bpf.mocks.ask.mockImplementation((value: number) => value + 5);
  return bpf;
}

describe.each([
  { name: 'queue', popped: [1, 2, 3], rotated: [2, 3, 6] },
  { name: 'stack', popped: [3, 2, 1], rotated: [8, 2, 1] },
])('a $name', ({ name, popped, rotated }) => {
  test('gives its values in order, and says when it is full', () => {
    const list = spec.load({ programs: [] }).maps[name];
    for (const value of [1, 2, 3]) list.push(value);
    expect(() => list.push(4)).toThrow(`Cannot push to ${name}: the map is full, with 3 entries`);
    expect([list.peek(), list.pop(), list.pop(), list.pop(), list.pop()]).toEqual([popped[0], ...popped, undefined]);
    list.push(1);
    list.clear();
    expect(list.peek()).toBeUndefined();
    expect(() => list.get(0)).toThrow(`which has no get(). It has push(), pop(), peek() and clear().`);
  });

  test('is put back before a rerun', () => {
    const { programs, maps } = rerunning(`rotate_${name}`);
    for (const value of [1, 2, 3]) maps[name].push(value);
    programs[`rotate_${name}`].run();
    expect([maps[name].pop(), maps[name].pop(), maps[name].pop()]).toEqual(rotated);
  });
});

describe('a bloom filter', () => {
  test('holds what was pushed, and is no obstacle to a rerun that only reads it', () => {
    const { programs, maps } = rerunning('check');
    maps.bloom.push(6);
    expect([maps.bloom.has(6), maps.bloom.has(7)]).toEqual([true, false]);
    expect([1, 2].map((mark) => programs.check.run({ ctx: { mark } }).retval)).toEqual([1, 0]);
  });

  test('stops a rerun if the program adds to it', () => {
    expect(() => rerunning('note').programs.note.run()).toThrow(/map seen[^]*bloom_filter[^]*Mock bpf_map_push_elem/);
  });
});

describe.each(['array_of_maps', 'hash_of_maps'])('%s', (name) => {
  test('holds an inner map that the test creates, which is put back before a rerun', () => {
    const { programs, maps } = rerunning(`bump_${name}`);
    const run = () => programs[`bump_${name}`].run({ ctx: { mark: 1 } }).retval;
    const pool = maps[name].createInner({ maxEntries: 1 });
    pool.set(0, 1);
    maps[name].set(1, pool);
    expect([run(), pool.get(0)]).toEqual([106, 106]);
    expect(maps[name].get(1)).toBe(pool);
    expect(() => pool.set(1, 1)).toThrow(`${name}.inner[1]: the map is full, with 1 entry`);
    expect([maps[name].delete(1), run()]).toEqual([true, -1]);
  });

  test('refuses what is not its kind of map', () => {
    const { maps } = spec.load({ programs: [] });
    expect(() => maps[name].set(1, maps.queue)).toThrow(/\[1\]: that map is not of the type/);
    expect(() => maps[name].set(1, 3)).toThrow(`Map ${name} takes a map`);
    expect(() => maps[name].set(1, spec.load({ programs: [] }).maps.first)).toThrow('first of another collection');
  });
});

test('an inner map from the C initialiser is the declared one, and is put back too', () => {
  const { programs, maps } = rerunning('bump_array_of_maps');
  expect(maps.array_of_maps.get(0)).toBe(maps.first);
  maps.first.set(0, 1);
  expect(programs.bump_array_of_maps.run().retval).toBe(106);
});

test('an array of maps is listed where the batch call gives up at an empty slot, as in older kernels', () => {
  const batch = vi.spyOn(kernel(), 'mapLookupBatch').mockReturnValue({ errno: Errno.EINTR } as never);
  onTestFinished(() => batch.mockRestore());
  const { maps } = spec.load({ programs: [] });
  expect(maps.array_of_maps.entries()).toEqual([[0, maps.first]]);
});

test('a function can be called with a declared map, but not with a created one', () => {
  const { functions, maps } = spec.load({ programs: [], call: ['holds'] });
  maps.first.set(0, 1);
  expect(functions.holds(maps.first)).toBe(1);
  expect(() => functions.holds(maps.hash_of_maps.createInner())).toThrow('pool takes a map that the C declares');
});

test('an inner ring buffer gets each record once', () => {
  const { programs, maps } = rerunning('announce');
  maps.rings.set(0, maps.rings.createInner());
  programs.announce.run();
  expect(maps.rings.get(0).read('__u32')).toEqual([5]);
});

test('inner maps may hold timers, and are closed with their collection', () => {
  const before = heldByKernel().descriptors;
  const { maps, close } = spec.load({ programs: [] });
  const inner = maps.clocks.createInner();
  maps.clocks.set(0, inner);
  close();
  expect(heldByKernel().descriptors).toBe(before);
  expect(() => inner.get(0)).toThrow('Cannot use map clocks.inner: its collection is closed');
});

test('a value with a spin lock is read, written and put back', () => {
  const { programs, maps } = rerunning('pay');
  maps.accounts.set(0, { before: 9, balance: 10 });
  programs.pay.run();
  expect(maps.accounts.entries()).toEqual([[0, { before: 9, lock: { val: 0 }, balance: 16 }]]);
});

test('a value with a timer is read and written, and a timer stops a rerun', () => {
  const [plain, mocked] = [spec.load({ programs: ['wind'] }), rerunning('wind')];
  for (const { maps } of [plain, mocked]) maps.alarms.set(0, { count: 1 });
  expect([plain.programs.wind.run().retval, plain.maps.alarms.get(0).count]).toEqual([0, 2]);
  expect(() => mocked.programs.wind.run()).toThrow('Mock bpf_timer_init');
});

test('a devmap decides a redirect', () => {
  const { programs, maps } = spec.load({ programs: ['to_port'] });
  expect(programs.to_port.run().retval).toBe(XDP.DROP);
  maps.ports.set(0, 1);
  expect([programs.to_port.run().retval, maps.ports.entries()]).toEqual([XDP.REDIRECT, [[0, 1]]]);
  expect(() => maps.ports.set(1, 999_999)).toThrow('ports[1]: no interface has that index');
  expect(() => maps.ports.set(2, 1)).toThrow('ports[2]: its last index is 1');
});

test("a devmap's program stays in place when the programs are loaded again", () => {
  const { programs, maps, mocks } = spec.load({ programs: ['to_port', 'leaving'], spy: ['ask'] });
  maps.egress.set(77, { ifindex: 1, bpf_prog: programs.leaving });
  mocks.ask.mockReturnValue(1);
  programs.to_port.run();
  expect(maps.egress.get(77).bpf_prog).toBe(programs.leaving);
  expect(() => maps.egress.set(1, { ifindex: 1, bpf_prog: programs.to_port })).toThrow('xdp/devmap');
});

test('a cpumap decides a redirect', () => {
  const { programs, maps } = spec.load({ programs: ['to_cpu'] });
  maps.cpus.set(0, { qsize: 64 });
  expect([programs.to_cpu.run().retval, maps.cpus.get(0).qsize]).toEqual([XDP.REDIRECT, 64]);
  expect(() => maps.cpus.set(0, { qsize: 1 << 20 })).toThrow('cpus[0]: a queue holds 16384');
  maps.cpus.clear();
  expect(programs.to_cpu.run().retval).toBe(XDP.DROP);
});

test('a kind that a test cannot fill points to its descriptor', () => {
  expect(() => spec.load({ programs: [] }).maps.sockets.set(0, 1)).toThrow(/sockets[^]*sockmap[^]*its fd/);
});
