/** Each refusal names its cause, and each way out that it offers is then taken. */
import { describe, expect, test } from 'vitest';
import { ANY, openSpec, skipIfIncapable } from '../../src/index.js';
import type { LoadOptions } from '../../src/index.js';
import { adviceFor } from '../../src/runtime/load/advice.js';
import { lazy } from '../../src/support/memo.js';
import { GPL, cFile } from '../support/bpf.js';

skipIfIncapable();
const spec = openSpec(new URL('./refusals.bpf.c', import.meta.url));

/** The program's result, where each mock gives the result that `answers` has for it. */
function run(program: string, options: LoadOptions, answers: Record<string, unknown> = {}, input = {}) {
  const { programs, mocks } = spec.load({ programs: [program], ...options });
  for (const [name, answer] of Object.entries(answers)) mocks[name].mockReturnValue(answer);
  return programs[program].run(input).retval;
}

/** Whether this kernel loads the C. */
function loads(code: string): boolean {
  try {
    openSpec(cFile(GPL + code))
      .load()
      .close();
    return true;
  } catch (error) {
    expect(error).toHaveProperty('code', 'ERR_VERIFIER');
    return false;
  }
}

const SPY = 'let the real function run, with `spy` in place of `mock`.';

describe('under a spin lock', () => {
  const allowsCalls = lazy(() =>
    loads(`
      struct guarded { struct bpf_spin_lock lock; };
      struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, struct guarded); } all SEC(".maps");
      static __noinline int next(int n) { return n + 1; }
      SEC("tc") int probe(struct __sk_buff *skb) {
        int n = 0;
        struct guarded *one = bpf_map_lookup_elem(&all, &n);
        if (one) { bpf_spin_lock(&one->lock); n = next(n); bpf_spin_unlock(&one->lock); }
        return n;
      }`),
  );

  test('a spy records and answers, if the kernel allows any call there', () => {
    const load = () => spec.load({ programs: ['locking'], spy: ['refill'] });
    if (!allowsCalls()) return expect(load).toThrow('Name a function that both takes and releases the lock.');
    const { programs, mocks, maps } = load();
    maps.buckets.set(0, { tokens: 10 });

    expect(programs.locking.run({ ctx: { mark: 300 } }).retval).toBe(310 + 311);
    expect(mocks.refill.mock.calls).toEqual([
      [
        { lock: { val: 0 }, tokens: 10n },
        { urgent: 1, amount: 300 },
      ],
      [{ lock: { val: 0 }, tokens: 310n }, null],
    ]);
    mocks.refill
      .expect(ANY, { urgent: 1 })
      .sets({ bucket: { tokens: 100 } })
      .returns(1);
    expect(programs.locking.run().retval).toBe(1 + 101);
  });

  test('a mock of only the taking is refused', () => {
    expect(() => run('locking', { mock: ['lock'] }, { lock: undefined })).toThrow(
      `Mock a function that does both, or ${SPY}`,
    );
    expect(run('locking', { mock: ['top_up'] }, { top_up: 7 })).toBe(7);
    if (allowsCalls()) expect(run('locking', { spy: ['lock'] })).toBe(1);
  });
});

test('a ninth frame is refused, if the kernel allows only eight', () => {
  const levels = Array.from({ length: 8 }, (_, n) => `static __noinline int f${n + 1}(int n) { return f${n}(n) ^ n; }`);
  const allowsNine = loads(`static int f0(int n) { return n + 1; } ${levels.join(' ')}
    SEC("tc") int nine(struct __sk_buff *skb) { return f8(skb->mark); }`);
  const spied = () => run('deep', { spy: ['innermost'] });

  if (allowsNine) expect(spied()).toBe(run('deep', {}));
  else expect(spied).toThrow('limit of frames there. Mock the function that calls it.');
  expect(run('deep', { mock: ['seventh'] }, { seventh: 9 })).toBe(9);
});

describe('with the stack all but full', () => {
  test('a fifth argument is recorded, if the kernel gives a call no stack of its own', () => {
    const isFree = loads(`
      static __noinline int next(int n) { return n + 1; }
      SEC("tc") int probe(struct __sk_buff *skb) { char all[504]; return next(bpf_skb_load_bytes(skb, 0, all, 504)); }`);
    const load = () => spec.load({ programs: ['crowded'], spy: ['five'] });
    if (!isFree) return expect(load).toThrow('too little of its 512 bytes of stack');
    const { programs, mocks } = load();

    expect(programs.crowded.run({ data: new Uint8Array(600).fill(9) }).retval).toBe(40);
    expect(mocks.five.mock.calls).toEqual([[1, 2, 3, 4, { value: 9 }]]);
  });

  test('seven arguments are refused', () => {
    expect(() => run('crowded', { mock: ['seven'] })).toThrow(/512 bytes of stack.* name it in `call`/);
    expect(spec.load({ programs: [], call: ['seven'] }).functions.seven(1, 1, 1, 1, 1, 1, 1)).toBe(7);
  });
});

test('a release without its acquire is refused', () => {
  expect(() => run('reporting', { mock: ['submit'] })).toThrow(`Mock all that takes, uses and releases it, or ${SPY}`);
  expect(run('reporting', { mock: ['reserve', 'submit'] }, { reserve: { value: 0 }, submit: undefined })).toBe(0);
  expect(run('reporting', { spy: ['submit'] })).toBe(0);
});

test('null for a map is refused', () => {
  const { programs, mocks, maps } = spec.load({ programs: ['looking'], mock: ['table_for'] });
  mocks.table_for.mockReturnValue(null);
  expect(() => programs.looking.run()).toThrow(`Return one of the collection's maps, or ${SPY}`);
  mocks.table_for.mockReturnValue(maps.buckets);
  expect(programs.looking.run().retval).toBe(1);
});

test.each([
  { role: 'mock', otherwise: SPY },
  { role: 'spy', otherwise: 'give it no answer.' },
])('an index out of bounds is refused from a $role', ({ role, otherwise }) => {
  const price = (index: number) => run('pricing', { [role]: ['class_of'] }, { class_of: index });
  expect(() => price(400)).toThrow(`Return a value within them, or ${otherwise}`);
  expect(price(2)).toBe(12);
});

describe('a function that finds the ends of the packet', () => {
  const data = Uint8Array.from({ length: 20 }, (_, i) => 2 * i + 3);

  test('must set them, and having no result, is not told to fail', () => {
    expect(() => run('peeking', { mock: ['measure'] }, { measure: undefined })).toThrow(
      `the real function sets. Give what it is to point to in sets(), or ${SPY}`,
    );
    const { programs, mocks } = spec.load({ programs: ['peeking'], mock: ['measure'] });
    mocks.measure.expect(ANY, ANY).sets({ span: { at: data.subarray(2) } });
    expect(programs.peeking.run({ data }).retval).toBe(7);
  });

  test.each([
    { from: 0, retval: 9 },
    { from: 1, retval: 15 },
    { from: 10, retval: -2 },
  ])('gives data_end as an empty subarray, and from $from the program comes to $retval', ({ from, retval }) => {
    const { programs, mocks } = spec.load({ programs: ['hopping'], mock: ['measure'] });
    mocks.measure.expect(ANY, ANY).sets({ span: { at: data.subarray(from), end: data.subarray(data.length) } });
    expect(programs.hopping.run({ data }).retval).toBe(retval);
  });

  test('can move a cursor to the end', () => {
    const { programs, mocks } = spec.load({ programs: ['skipping'], mock: ['skip_all'] });
    mocks.skip_all.expect(ANY, ANY).sets({ span: { at: data.subarray(data.length) } });
    expect(programs.skipping.run({ data }).retval).toBe(-1);
  });
});

test('success from a check at an offset that varies is refused', () => {
  const hop = (answer: number) => run('hopping', { mock: ['is_short'] }, { is_short: answer });
  expect(() => hop(0)).toThrow("check the packet's length. Give a result that the caller takes for a failure, or");
  expect(hop(1)).toBe(-2);
});

test('a struct that is too large to record is recorded as its address', () => {
  const { programs, mocks } = spec.load({ programs: ['huge'], spy: ['row'] });
  expect(programs.huge.run().retval).toBe(5);
  expect(mocks.row.mock.calls).toEqual([[expect.any(BigInt), 3]]);
  expect(() => mocks.row.expect({}, 3)).toThrow('is not');
});

// To use up the real budget takes the verifier many seconds.
test.each([
  { said: 'BPF program is too large. Processed 1000001 insn', advice: "The verifier's budget is used up" },
  { said: 'The sequence of 8193 jumps is too complex.', advice: "The verifier's budget is used up" },
  { said: "R1 invalid mem access 'scalar'", advice: 'the verifier loses track of a pointer' },
])('a spy that is refused with "$said" is told: $advice', ({ said, advice }) => {
  const log = `; return size; // too complex a region\n7: (71) r0 = *(u8 *)(r1 +0)\n${said}\nprocessed 9 insns\n`;
  expect(adviceFor(log, false)).toContain(advice);
});

test('a stub loads where it opens a path on which the verifier forgets the range of a packet pointer', () => {
  const data = Uint8Array.from({ length: 20 }, (_, i) => 10 * i);
  expect(run('rechecking', { mock: ['noted'] }, { noted: 2 }, { data })).toBe(40);
});
