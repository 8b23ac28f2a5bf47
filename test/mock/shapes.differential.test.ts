/**
 * Generates programs from the shapes that production code has, and that break when a function is taken out of line. Each
 * function counts its own calls, and the plain run is the judge of what spies must leave alone and must record.
 */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../src/index.js';
import { cFile } from '../support/bpf.js';

skipIfIncapable();

/** `f` is a function's name and `n` a small number. `COUNT` is the start of its body. */
const SHAPES: Record<string, (f: string, n: number) => [definition: string, use: string]> = {
  exits: (f, n) => [
    `int ${f}(__u32 x) { COUNT; if (x % 8 == ${n}) { asm volatile("r0 = 1000; exit" ::: "r0", "memory"); __builtin_unreachable(); } return x + 1; }`,
    `state += ${f}(state);`,
  ],
  'makes a tail call': (f, n) => [
    `int ${f}(struct xdp_md *ctx, __u32 x) { COUNT; bpf_tail_call(ctx, &next, x % 8 != ${n}); return 3; }`,
    `state += ${f}(ctx, state);`,
  ],
  'has an optional output': (f, n) => [
    `int ${f}(__u8 *at, __u8 *end, __u8 **found) { COUNT; if (at + ${n + 15} > end) return -1; if (found) *found = at + ${n + 14}; return 0; }`,
    `{ __u8 *byte; if (${f}(data, end, &byte) == 0) state += (*byte)++; state += ${f}(data, end, 0); }`,
  ],
  'needs a constant': (f, n) => [
    `int ${f}(void *to, const void *from, const int size) { COUNT; __builtin_memcpy(to, from, size); return size; }`,
    `{ __u64 word = 0; state += ${f}(&word, data, ${n + 1}); state += word; }`,
  ],
  'takes a function': (f, n) => [
    `int ${f}(int x, int (*step)(int)) { COUNT; return step(step(x)) + ${n}; }`,
    `state += ${f}(state, ${n % 2 ? 'halve' : 'negate'});`,
  ],
  'has its result tested twice': (f, n) => [
    `int ${f}(__u8 *at, __u8 *end) { COUNT; return at + ${n + 16} > end ? -1 : at[0] & 1; }`,
    `{ int kind = ${f}(data, end); if (kind == 0) state += 5; if (kind >= 0) state += data[${n + 15}]; }`,
  ],
  'takes a struct of pointers': (f, n) => [
    `int ${f}(struct trip *trip) { COUNT; *trip->total += ${n}; return trip->ctx->ingress_ifindex + trip->data[${n}]; }`,
    `{ __u32 total = state; struct trip trip = { ctx, data, &total }; state += ${f}(&trip); state ^= total; }`,
  ],
  'takes the context untyped': (f, n) => [
    `int ${f}(void *frame) { COUNT; return ((struct xdp_md *)frame)->ingress_ifindex + ${n}; }`,
    `state += ${f}(ctx);`,
  ],
  'takes a struct untyped': (f, n) => [
    `int ${f}(void *opaque) { COUNT; struct trip *trip = opaque; return *trip->total += trip->data[${n}]; }`,
    `{ __u32 total = state; state ^= ${f}(&(struct trip){ ctx, data, &total }) + total; }`,
  ],
  'fills a struct of pointers': (f, n) => [
    `int ${f}(struct trip *trip, struct xdp_md *ctx, __u32 key) { COUNT; trip->ctx = ctx; trip->table = &totals; return !(trip->total = bpf_map_lookup_elem(&totals, &key)); }`,
    `{ struct trip trip = {}; __u32 key = 0; if (!${f}(&trip, ctx, state % ${n + 5})) { state += *trip.total += trip.ctx->ingress_ifindex; bpf_map_update_elem(trip.table, &key, &state, 0); } }`,
  ],
  "points into another argument's buffer": (f, n) => [
    `int ${f}(__u8 *buffer, __u8 *at) { COUNT; *at += buffer[0]; return at - buffer; }`,
    `{ __u8 buffer[9] = { state, 1, 2 }; state += ${f}(buffer, buffer + ${n + 1}); state += buffer[${n + 1}]; }`,
  ],
  "takes the packet's ends by reference": (f, n) => [
    `int ${f}(__u8 **at, __u8 **end) { COUNT; *at += ${n + 12}; return *at + 1 <= *end; }`,
    `{ __u8 *at = data, *last = end; if (${f}(&at, &last)) state += *at; }`,
  ],
};

type Chosen = readonly [shape: string, n: number];

function programOf(functions: readonly Chosen[]) {
  const parts = functions.map(([shape, n], i) => SHAPES[shape](`f${i}`, n));
  return `
    struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, int); } next SEC(".maps");
    struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 4); __type(key, __u32); __type(value, __u32); } totals SEC(".maps");
    struct trip { struct xdp_md *ctx; __u8 *data; __u32 *total; void *table; };
    volatile __u32 counts[${functions.length}];
    static int halve(int x) { return x >> 1; }
    static int negate(int x) { return ~x; }
    ${parts.map(([definition], i) => `static __always_inline ${definition.replace('COUNT', `counts[${i}]++`)}`).join('\n')}
    SEC("xdp") int last(struct xdp_md *ctx) { return 2000; }
    SEC("xdp") int entry(struct xdp_md *ctx) {
      __u8 *data = (void *)(long)ctx->data, *end = (void *)(long)ctx->data_end;
      if (data + 14 > end) return -1;
      __u32 state = data[0];
      ${parts.map(([, use], i) => (functions[i][0] === 'makes a tail call' ? '' : use)).join('\n')}
      data[1] = state;
      ${parts.map(([, use], i) => (functions[i][0] === 'makes a tail call' ? use : '')).join('\n')}
      return state & 0xff;
    }`;
}

function outcomesOf({ programs, maps, variables }, packets: readonly Uint8Array[]) {
  maps.next.set(0, programs.last);
  const runs = packets.map((data) => programs.entry.run({ data })).map(({ retval, data }) => ({ retval, data }));
  return { runs, totals: maps.totals.entries(), counts: [...variables.counts.get()] };
}

test('spies change no verdict, packet or map, and record each call that was made', () => {
  const shapes = Object.keys(SHAPES);
  const numbers = fc.array(fc.integer({ min: 0, max: 7 }), { minLength: shapes.length, maxLength: shapes.length });
  const packets = fc.array(fc.uint8Array({ minLength: 14, maxLength: 26 }), { minLength: 20, maxLength: 20 });
  const order = fc.shuffledSubarray(shapes, { minLength: shapes.length });
  const property = fc.property(order, numbers, packets, (chosen, ns, inputs) => {
    const spec = openSpec(cFile(programOf(chosen.map((shape, i) => [shape, ns[i]]))));
    const names = chosen.map((_, i) => `f${i}`);
    using plain = spec.load();
    using spied = spec.load({ spy: names, follow: ['trip.ctx', 'trip.total'] });
    const expected = outcomesOf(plain, inputs);

    expect(outcomesOf(spied, inputs)).toEqual(expected);
    expect(names.map((name) => spied.mocks[name].mock.calls.length)).toEqual(expected.counts);
    expect(expected.counts).not.toContain(0);
  });
  fc.assert(property, {
    seed: Number(process.env.FUZZ_SEED ?? 1),
    numRuns: Number(process.env.FUZZ_RUNS ?? 4),
    endOnFailure: true,
  });
});
