import { describe, expect, test } from 'vitest';
import { ANY, openSpec, skipIfIncapable } from '../../src/index.js';
import { cFile } from '../support/bpf.js';
import { clangs } from '../support/objects.js';

skipIfIncapable();
const path = new URL('./in-place.bpf.c', import.meta.url);
const SPIED = ['leave', 'vet', 'hand_over', 'first_byte', 'either', 'is_odd', 'twice', 'sum', 'step', 'note'];

describe.each(clangs)('with %s, a spy', (clang) => {
  // Clang 22 puts a trap after an exit in assembly, which the verifier refuses as unreachable.
  const spec = openSpec(path, {
    clang,
    flags: clang === 'clang-22' ? ['-mllvm', '-bpf-disable-trap-unreachable'] : [],
  });
  const load = () => spec.load({ spy: SPIED });

  test.each([
    { on: 'a function that exits', program: 'door', input: { ctx: { mark: 13 } }, retval: 2 },
    { on: 'a function that may exit', program: 'door', input: {}, retval: 105 },
    { on: 'an optional output', program: 'peek', input: { data: new Uint8Array(20).fill(7) }, retval: 7 },
    { on: 'a function that takes another', program: 'choose', input: { ctx: { mark: 3 } }, retval: 1 },
    { on: 'a call between a check and its use', program: 'reread', input: { ctx: { mark: 4 } }, retval: 8 },
    { on: 'a callback, and a call in a condition', program: 'looping', input: { ctx: { mark: 1 } }, retval: -1 },
  ])('on $on leaves the verdict $retval', ({ program, input, retval }) => {
    expect(load().programs[program].run(input).retval).toBe(retval);
  });

  test('on a function that makes a tail call lets it end the program', () => {
    const { programs, maps } = load();
    maps.next.set(0, programs.second);
    expect(programs.first.run().retval).toBe(7);
  });

  test('records a call that does not return with no result', () => {
    const { programs, mocks } = load();
    programs.door.run({ ctx: { mark: 13 } });
    programs.door.run();
    expect(mocks.vet.mock.results.map(({ value }) => value)).toEqual([undefined, 5]);
  });

  test('records a pointer to a function by its name', () => {
    const { programs, mocks } = load();
    programs.choose.run();
    expect(mocks.either.mock.calls.map(([, , fits]) => fits)).toEqual(['is_odd', 'is_zero']);
  });

  test('records calls through a pointer', () => {
    const { programs, mocks } = load();
    programs.choose.run();
    expect(mocks.is_odd.mock.calls).toEqual([[0], [2]]);
  });

  test('records each call of a callback', () => {
    const { programs, mocks } = load();
    programs.looping.run();
    expect(mocks.step.mock.calls.map(([index]) => index)).toEqual([0, 1, 2]);
  });

  test('records the named arguments of a variadic function', () => {
    const { programs, mocks } = load();
    programs.chatty.run();
    expect(mocks.note.mock.calls).toEqual([[3, '%d %d']]);
  });

  test('gives an answer in place of the real function', () => {
    const { programs, mocks } = load();
    mocks.vet.mockReturnValueOnce(1);
    expect([0, 1].map(() => programs.door.run({ ctx: { mark: 13 } }).retval)).toEqual([101, 2]);
  });
});

const spec = openSpec(path);

test('a mock tells pointers to functions apart by name', () => {
  const { programs, mocks } = spec.load({ mock: ['either'] });
  mocks.either.expect(ANY, ANY, 'is_odd').returns(2);
  mocks.either.expect(ANY, ANY, 'is_zero').returns(3);
  expect(programs.choose.run().retval).toBe(32);
});

test('a mock of a function that never returns ends the run, with the result 0', () => {
  const { programs, mocks } = spec.load({ mock: ['leave'] });
  mocks.leave.expect(2);
  expect([13, 0].map((mark) => programs.door.run({ ctx: { mark } }).retval)).toEqual([0, 105]);
});

test('a variadic function is mocked by its named arguments', () => {
  const { programs, mocks } = spec.load({ mock: ['note'] });
  mocks.note.expect(3, '%d %d').returns(9);
  expect(programs.chatty.run().retval).toBe(9);
});

test('a fake whose exit would no longer end the program is refused', () => {
  expect(() => spec.load({ fake: { twice: 'pass_all' } })).toThrow('pass_all() ends the program with an exit');
});

describe('a spy on a function whose result must be a constant', () => {
  const constant = openSpec(
    cFile(`
      struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, 4); __type(key, int); __type(value, int); } next SEC(".maps");
      static __always_inline int slot_after(int slot) { return slot + 1; }
      SEC("tc") int jump(struct __sk_buff *skb) { bpf_tail_call_static(skb, &next, slot_after(2)); return 0; }`),
  );

  test('records', () => {
    const { programs, mocks } = constant.load({ spy: ['slot_after'] });
    programs.jump.run();
    expect(mocks.slot_after).toHaveLastReturnedWith(3);
  });

  test('refuses an answer', () => {
    const { mocks } = constant.load({ spy: ['slot_after'] });
    expect(() => mocks.slot_after.mockReturnValue(1)).toThrow('cannot take an answer');
  });
});

test('a spy records where the verifier refuses the code for a way round the function', () => {
  // With two ways to get its result, the pointer is no longer folded into the load, and the verifier wants a context unmoved.
  const path = cFile(`
    static __always_inline int offset_of_mark(void) { return 8; }
    SEC("tc") int peek(struct __sk_buff *skb) { return *(__u32 *)((void *)skb + offset_of_mark()); }`);
  const { programs, mocks } = openSpec(path).load({ spy: ['offset_of_mark'] });
  expect(() => mocks.offset_of_mark.mockReturnValue(0)).toThrow('cannot take an answer');
  expect(programs.peek.run({ ctx: { mark: 9 } }).retval).toBe(9);
});

test.each(clangs)(
  'with %s, a spy that can only record is verified once for all calls of a global function',
  (clang) => {
    const path = cFile(`
    struct tally { int calls; };
    static __always_inline int offset_of_mark(void) { return 8; }
    __noinline int count(struct __sk_buff *skb, struct tally *tally) { if (!tally) return -1; return ++tally->calls + skb->mark; }
    SEC("tc") int twice(struct __sk_buff *skb) {
      struct tally tally = {};
      return count(skb, &tally) + count(skb, &tally) + count(skb, 0) + *(__u32 *)((void *)skb + offset_of_mark());
    }`);
    // The second spy is one that can take no answer, and so the load goes without answers.
    const { programs, mocks } = openSpec(path, { clang }).load({ spy: ['count', 'offset_of_mark'] });

    expect(programs.twice.run({ ctx: { mark: 10 } }).retval).toBe(32);
    expect(mocks.count.mock.calls.map(([, tally]) => tally)).toEqual([{ calls: 0 }, { calls: 1 }, null]);
    expect(mocks.count.mock.results.map(({ value }) => value)).toEqual([11, 12, -1]);
    mocks.count.expect(ANY, ANY).times(0);
    expect(() => programs.twice.run()).toThrow(/made during twice.run\(\)(, at .*inline.bpf.c:7)?\n/);
  },
);

test('a misspelt name for a pointer to a function is refused', () => {
  const { mocks } = spec.load({ mock: ['either'] });
  expect(() => mocks.either.expect(ANY, ANY, 'is_od')).toThrow('Did you mean is_odd?');
});

test.each(['mock', 'spy'])('an unexpected call of a %s names its line of C', (role) => {
  const { programs, mocks } = role === 'spy' ? spec.load({ spy: SPIED }) : spec.load({ mock: ['either'] });
  mocks.either.expect(ANY, ANY, ANY).times(0);
  expect(() => programs.choose.run()).toThrow('made during choose.run(), at test/mock/in-place.bpf.c:55\n');
});

describe('the line of C in an unexpected call', () => {
  const lines = openSpec(
    cFile(`struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, int); } next SEC(".maps");
      SEC("tc") int last(struct __sk_buff *skb) { return 1; }
      static long step(__u32 index, void *unused) { return 0; }
      SEC("tc") int entry(struct __sk_buff *skb) {
        skb->mark = bpf_get_prandom_u32();
        bpf_loop(1, step, 0, 0);
        bpf_tail_call(skb, &next, 0);
        return 0;
      }`),
  );

  test.each([
    { what: 'is the one that calls a helper', name: 'bpf_get_prandom_u32', line: 8 },
    { what: 'is the one that hands over a callback', name: 'step', line: 9 },
    { what: 'is the one that makes a tail call', name: 'last', line: 10 },
  ])('$what', ({ name, line }) => {
    const { programs, maps } = lines.load({ mock: [name] });
    maps.next.set(0, programs.last);
    expect(() => programs.entry.run()).toThrow(new RegExp(`made during entry.run\\(\\), at .*inline.bpf.c:${line}\n`));
  });

  test('is missing where the test itself runs a mocked program', () => {
    expect(() => lines.load({ mock: ['last'] }).programs.last.run()).toThrow('made during last.run()\n');
  });
});

test.each([
  { later: 'peek', fails: true },
  { later: 'reread', fails: false },
])('a times(0) written after the call, and then a run of $later: fails is $fails', ({ later, fails }) => {
  const { programs, mocks, verify } = spec.load({ spy: SPIED });
  programs.reread.run({ ctx: { mark: 4 } });
  mocks.twice.expect(4).times(0);
  programs[later].run();
  if (fails) expect(verify).toThrow('no run followed that could call it');
  else expect(verify).not.toThrow();
});
