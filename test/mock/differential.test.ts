/**
 * Generates small C programs, each of whose functions saves its own arguments and result. The unmocked run is then the
 * judge of what stubs record, and of what a program does when they answer as the real functions did.
 */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ANY, openSpec, skipIfIncapable } from '../../src/index.js';
import { cFile, objectOf } from '../support/bpf.js';

skipIfIncapable();

const INTEGERS = ['__s8', '__u8', '__s16', '__u16', '__s32', '__u32', '__s64', '__u64'];
const STYLES = ['static __always_inline', 'static __noinline', 'static', '__weak __hidden __noinline'];
const MOST_CALLS = 8;

const functions = fc.record({
  style: fc.constantFrom(...STYLES),
  result: fc.constantFrom(...INTEGERS),
  parameters: fc.array(fc.constantFrom(...INTEGERS, 'struct item *', 'struct item'), { maxLength: 7, size: 'max' }),
  operator: fc.constantFrom('+', '^', '-', '|'),
  loops: fc.integer({ min: 1, max: 3 }),
  salt: fc.integer({ min: 1, max: 2 ** 31 - 1 }),
});

function parametersOf({ style, parameters }) {
  // Only an inlined function can have more than five, or a struct by value.
  return style === STYLES[0] ? parameters : parameters.slice(0, 5).map((type) => type.replace(/item$/, 'item *'));
}

function definition(fn, f: number) {
  const types = parametersOf(fn);
  const valueOf = (type, i) =>
    type === 'struct item *' ? `p${i}->wide` : type === 'struct item' ? `p${i}.narrow` : `p${i}`;
  const each = (write) => types.map(write).join('\n');
  return `
    struct { ${each((type, i) => `${type.replace(' *', '')} p${i}; struct item after${i};`)} ${fn.result} result; } saved${f}[${MOST_CALLS}];
    __u32 count${f};
    ${fn.style} ${fn.result} f${f}(${types.map((type, i) => `${type} p${i}`).join(', ') || 'void'}) {
      typeof(&saved${f}[0]) slot = &saved${f}[count${f}++ & ${MOST_CALLS - 1}];
      __u64 value = count${f} * ${fn.salt}ULL * ${fn.salt}ULL;
      ${each((type, i) => `slot->p${i} = ${type.endsWith('*') ? '*' : ''}p${i}; value = value * 31 ${fn.operator} ${valueOf(type, i)};`)}
      ${each((type, i) => (type.endsWith('*') ? `p${i}->narrow = value; p${i}->bits = value >> 9; slot->after${i} = *p${i};` : ''))}
      return slot->result = value;
    }`;
}

function use(fn, f: number) {
  const types = parametersOf(fn);
  const items = types.map((type, i) =>
    type.startsWith('struct') ? `struct item item${i} = { state >> ${i}, ${i}, 0, state };` : '',
  );
  const args = types.map((type, i) =>
    type.startsWith('struct') ? `${type.endsWith('*') ? '&' : ''}item${i}` : `state >> ${i * 5}`,
  );
  const used = types.map((type, i) => (type.startsWith('struct') ? `+ item${i}.narrow + item${i}.bits` : ''));
  return `
    for (int i = 0; i < ${fn.loops} && (i == 0 || state & 4); i++) {
      ${items.join(' ')}
      state = state * 33 + f${f}(${args.join(', ')});
      state += 0 ${used.join(' ')};
      data[${f}] ^= state;
    }`;
}

const program = (all) => `
  struct item { __s32 narrow; __u32 low : 3, bits : 29; __u64 wide; };
  struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 8); __type(key, __u8); __type(value, __u64); } states SEC(".maps");
  ${all.map(definition).join('\n')}
  SEC("xdp") int entry(struct xdp_md *ctx) {
    __u8 *data = (void *)(long)ctx->data, key;
    if (data + 16 > (__u8 *)(long)ctx->data_end) return -1;
    __u64 state = *(__u64 *)(data + 8), last;
    ${all.map(use).join('\n')}
    key = last = state;
    bpf_map_update_elem(&states, &key, &last, 0);
    return state;
  }`;

function outcomeOf({ programs, maps }, data) {
  const result = programs.entry.run({ data });
  return { retval: result.retval, data: result.data, states: maps.states.entries() };
}

/** The calls that the C code saved. */
function savedCalls({ variables }, fn, f: number) {
  const types = parametersOf(fn);
  return variables[`saved${f}`]
    .get()
    .slice(0, variables[`count${f}`].get())
    .map((slot) => ({
      args: types.map((_, i) => slot[`p${i}`]),
      result: slot.result,
      outputs: types.flatMap((type, i) => (type.endsWith('*') ? [[i, slot[`after${i}`]]] : [])),
    }));
}

const WAYS = {
  expectations: (mock, calls) =>
    calls.forEach(({ args, result, outputs }) =>
      mock
        .expect(...args.map((arg, i) => (i % 3 === 2 ? ANY : arg)))
        .returns(result)
        .sets(Object.fromEntries(outputs.map(([i, item]) => [`p${i}`, item]))),
    ),
  implementation: (mock, calls) =>
    mock.mockImplementation((...args) => {
      const { result, outputs } = calls[mock.mock.calls.length - 1];
      for (const [i, item] of outputs) Object.assign(args[i], item);
      return result;
    }),
  spy: () => {},
};

function check(spec, all, names: string[], data: Uint8Array) {
  const plain = spec.load();
  const expected = outcomeOf(plain, data);
  for (const [way, answer] of Object.entries(WAYS)) {
    const bpf = spec.load({ [way === 'spy' ? 'spy' : 'mock']: names });
    const saved = names.map((name) => savedCalls(plain, all[name.slice(1)], Number(name.slice(1))));
    names.forEach((name, i) => answer(bpf.mocks[name], saved[i]));
    expect(outcomeOf(bpf, data), way).toEqual(expected);
    names.forEach((name, i) => {
      expect(saved[i].length).toBeGreaterThan(0);
      expect(bpf.mocks[name].mock.calls, way).toEqual(saved[i].map(({ args }) => args));
      expect(
        bpf.mocks[name].mock.results.map(({ value }) => value),
        way,
      ).toEqual(saved[i].map(({ result }) => result));
    });
    bpf.verify();
    bpf.close();
  }
  plain.close();
}

test('stubs that answer as the real functions did change nothing, and record what those saw', () => {
  let fromObjects = 0;
  const packets = fc.uint8Array({ minLength: 16, maxLength: 20 });
  const property = fc.property(fc.array(functions, { minLength: 4, maxLength: 4 }), packets, (all, data) => {
    const path = cFile(program(all));
    const names = all.map((_, f) => `f${f}`);
    check(openSpec(path), all, names, data);

    // An object may be refused, but never misread.
    const object = openSpec(objectOf(path));
    const allowed = names.filter((name) => {
      try {
        object.load({ mock: [name] }).close();
        return true;
      } catch (error) {
        expect(error.message).toMatch(/^Cannot mock f\d\(\)[^]*__weak/);
        return false;
      }
    });
    fromObjects += allowed.length;
    check(object, all, allowed, data);
  });
  fc.assert(property, {
    seed: Number(process.env.FUZZ_SEED ?? 1),
    numRuns: Number(process.env.FUZZ_RUNS ?? 8),
    endOnFailure: true,
  });
  expect(fromObjects).toBeGreaterThan(0);
});
