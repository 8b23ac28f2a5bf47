/**
 * Generates a function with pointers of many shapes, under misleading names, as parameters and in nested structs. A
 * program in C builds its arguments and calls it. That run is the judge of a call from the test, and of a spy.
 */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../src/index.js';
import { GPL, cFile } from '../support/bpf.js';
import { fuzzing } from '../support/fuzz.js';

skipIfIncapable();

const NAMES = ['ctx', 'skb', 'data', 'map', 'key', 'buf', 'p', 'q', 'limit', 'first', 'arg', 'state', 'x', 'y'];

interface Shape {
  /** Each pointer's declaration, with `@` for its name, and what the program passes there. */
  pointers: [declaration: string, passed: string][];
  /** The program's own variables, and what it does after the call. */
  locals?: string;
  saves?: string;
  /** Mixes what the pointers lead to into `sum`, and changes it. */
  use(...names: string[]): string;
  /** The same arguments from the test. */
  values(given: { context: { data: Uint8Array }; table: unknown; seed: number }): unknown[];
  /** What the program's globals must be, given the test's arguments after the call. */
  globals?(values: any[]): object;
}

const context = (declaration: string): Shape => ({
  pointers: [[declaration, 'xdp']],
  use: (a) => `sum += bpf_xdp_get_buff_len(${a});`,
  values: ({ context }) => [context],
});

const cell = (declaration: string, name: string): Shape => ({
  pointers: [[declaration, `&${name}`]],
  locals: `${name}.count = seed;`,
  use: (a) => `sum += ((struct cell *)${a})->count; ((struct cell *)${a})->count = sum;`,
  values: ({ seed }) => [{ count: seed }],
  globals: ([value]) => ({ [name]: value }),
});

const SHAPES: Record<string, Shape> = {
  'typed context': context('struct xdp_md *@'),
  'untyped context': context('void *@'),
  'typed struct': cell('struct cell *@', 'typed_cell'),
  'untyped struct': cell('void *@', 'untyped_cell'),
  map: {
    pointers: [['void *@', '&table']],
    use: (a) => `{ __u32 slot = sum & 1, *found = bpf_map_lookup_elem(${a}, &slot); if (found) *found += sum; }`,
    values: ({ table }) => [table],
  },
  packet: {
    pointers: [['__u8 *@', 'start + 3'], ['__u8 *@', 'stop']], // prettier-ignore
    use: (a, b) => `if (${a} + 14 <= ${b}) { sum += ${a}[13]; ${a}[1] ^= sum; }`,
    values: ({ context }) => [context.data.subarray(3), null],
  },
  'packet by reference': {
    pointers: [['__u8 **@', '&from'], ['__u8 **@', '&to']], // prettier-ignore
    locals: '__u8 *from = start, *to = stop;',
    saves: 'bytes_left = to - from;',
    use: (a, b) => `if (*${a} + 17 <= *${b}) { sum += (*${a})[16]; *${a} += 5; }`,
    values: ({ context }) => [{ value: context.data }, { value: null }],
    globals: ([from]) => ({ bytes_left: from.value.length }),
  },
  'pointer into a buffer': {
    pointers: [['__u8 *@', 'buffer'], ['__u8 **@', '&cursor']], // prettier-ignore
    locals: '__u8 *cursor = buffer + (seed & 7);',
    saves: 'room_left = buffer + 16 - cursor;',
    use: (a, b) => `{ __u64 at = (*${b} - ${a}) & 7; ${a}[at] = sum; *${b} = ${a} + at + (sum & 3); }`,
    values({ seed }) {
      const buffer = new Uint8Array(16);
      return [buffer, { value: buffer.subarray(seed & 7) }];
    },
    globals: ([buffer, cursor]) => ({ buffer, room_left: cursor.value.length }),
  },
  'absent output': {
    pointers: [['__u32 *@', '0']],
    use: (a) => `if (${a}) *${a} = sum; else sum++;`,
    values: () => [null],
  },
};

const cases = fc.record({
  shapes: fc.shuffledSubarray(Object.keys(SHAPES), { minLength: 5 }),
  /** By shape: 0 for parameters, 1 for members of a struct, 2 for members of a struct that the first points to. */
  depths: fc.array(fc.nat(2), { minLength: 9, maxLength: 9 }),
  names: fc.shuffledSubarray(NAMES, { minLength: NAMES.length }),
  step: fc.constantFrom('halve', 'square'),
  inputs: fc.array(fc.tuple(fc.nat(), fc.uint8Array({ minLength: 14, maxLength: 20 })), { minLength: 4, maxLength: 4 }),
});

function placed({ shapes, depths, names }) {
  const free = [...names];
  return shapes.map((kind, index) => ({
    ...SHAPES[kind],
    depth: depths[index],
    names: free.splice(0, SHAPES[kind].pointers.length),
  }));
}

function source(all, step: string) {
  const at = (depth, write) =>
    all
      .filter((one) => one.depth === depth)
      .flatMap(({ pointers, names }) => pointers.map((pointer, i) => write(pointer, names[i])));
  const declared = (depth) => at(depth, ([declaration], name) => declaration.replace('@', name));
  const passed = (depth) => at(depth, ([, value]) => value);
  const prefixes = ['', 'outer->', 'outer->inner->'];
  return `${GPL}
    struct cell { __u32 count; } typed_cell, untyped_cell;
    __u32 seed, bytes_left, room_left;
    __u8 buffer[16];
    struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 2); __type(key, __u32); __type(value, __u32); } table SEC(".maps");
    struct inner { ${['__u8 bits : 3', ...declared(2)].join('; ')}; };
    struct outer { ${['struct inner *inner', ...declared(1)].join('; ')}; };
    static __u32 halve(__u32 n) { return n / 2; }
    static __u32 square(__u32 n) { return n * n; }
    static __always_inline int subject(${['__u32 sum', '__u32 (*step)(__u32)', 'struct outer *outer', ...declared(0)].join(', ')}) {
      ${all.map(({ use, names, depth }) => `${use(...names.map((name) => prefixes[depth] + name))} sum = step(sum) + 7;`).join('\n')}
      return sum + outer->inner->bits;
    }
    SEC("xdp") int entry(struct xdp_md *xdp) {
      __u8 *start = (void *)(long)xdp->data, *stop = (void *)(long)xdp->data_end;
      ${all.map(({ locals }) => locals ?? '').join('\n')}
      struct inner inner = { ${['5', ...passed(2)].join(', ')} };
      struct outer outer = { ${['&inner', ...passed(1)].join(', ')} };
      int result = subject(${['seed', step, '&outer', ...passed(0)].join(', ')});
      ${all.map(({ saves }) => saves ?? '').join('\n')}
      return result;
    }`;
}

function runIn({ programs, maps, variables }, seed: number, data: Uint8Array) {
  variables.seed.set(seed);
  variables.buffer.set(new Uint8Array(16));
  const { retval, data: after } = programs.entry.run({ data });
  const names = ['typed_cell', 'untyped_cell', 'bytes_left', 'room_left', 'buffer'];
  return {
    retval,
    data: after,
    table: maps.table.entries(),
    ...Object.fromEntries(names.map((name) => [name, variables[name].get()])),
  };
}

function callIn({ functions, maps }, all, step: string, seed: number, data: Uint8Array) {
  const context = { data: data.slice() };
  const values = all.map((one) => one.values({ context, table: maps.table, seed }));
  const at = (depth) =>
    all.flatMap((one, i) => (one.depth === depth ? one.names.map((name, j) => [name, values[i][j]]) : []));
  const outer = { inner: { bits: 5, ...Object.fromEntries(at(2)) }, ...Object.fromEntries(at(1)) };
  const retval = functions.subject(seed, step, outer, ...at(0).map(([, value]) => value));
  const globals = all.map((one, i) => one.globals?.(values[i]));
  return Object.assign({ retval, data: context.data, table: maps.table.entries() }, ...globals);
}

test('a call from the test does what a call in C does, and neither it nor a spy changes the program', () => {
  const property = fc.property(cases, (one) => {
    const all = placed(one);
    const spec = openSpec(cFile(source(all, one.step)));
    const loads = [{}, { call: ['subject'], programs: [] }, { call: ['subject'] }, { spy: ['subject'] }];
    const [plain, calling, beside, spying] = loads.map((options) => spec.load(options));
    for (const [seed, data] of one.inputs) {
      const expected = runIn(plain, seed, data);
      expect(expected).toMatchObject(callIn(calling, all, one.step, seed, data));
      expect(runIn(beside, seed, data)).toEqual(expected);
      expect(runIn(spying, seed, data)).toEqual(expected);
    }
    for (const { close } of [plain, calling, beside, spying]) close();
  });
  fc.assert(property, { ...fuzzing(8), endOnFailure: true });
});
