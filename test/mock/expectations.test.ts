import { describe, expect, test, vi } from 'vitest';
import { ANY, inOrder, openSpec, skipIfIncapable } from '../../src/index.js';
import { fixture, forgive } from '../support/bpf.js';
import { thrownBy } from '../support/scratch.js';

skipIfIncapable();

const gateway = openSpec(fixture('gateway'));

/** tally() calls score(0), score(1) and so on, then audit() with their sum, which it returns. */
function load(rounds = 3) {
  const bpf = gateway.load({ mock: ['score', 'audit'], programs: ['tally'], variables: { rounds } });
  bpf.mocks.audit.mockReturnValue(undefined);
  return { ...bpf, ...bpf.mocks, run: (repeat?: number) => bpf.programs.tally.run({ repeat }).retval } as any;
}

describe('counts', () => {
  test('span runs', () => {
    const { score, run } = load();
    score.expect(0).returns(100);
    score.expect(ANY).returns(10).times(4);
    score.expect(2).returns(1);
    expect([run(), run()]).toEqual([120, 21]);
  });

  test('too few fail verify(), at the line that declared them, and are then forgotten', () => {
    const { score, run, verify } = load();
    score.expect(ANY).atLeast(4);
    run();
    const { message, stack } = thrownBy(verify);
    expect(message).toBe('Expected score(ANY) to be called at least 4 times, but it was called 3 times.');
    expect(stack.split('\n    at ')[1]).toContain('expectations.test.ts');
    verify();
  });

  test('too many throw', () => {
    const { score, run } = load();
    score.expect(ANY).times(2);
    expect(run).toThrow(/score\(\), made during tally\.run\(\)[^]*round: 2[^]*called twice/);
  });

  test('atLeast gives way to a later expectation that fits', () => {
    const { score, run, variables } = load(5);
    score.expect(ANY).atLeast(1).returns(1);
    score.expect(3).returns(100);
    score.expect(ANY).atLeast(0).returns(1000);
    expect([run(), variables.entered.get()]).toEqual([1103, 1]);
  });

  test('times(0) forbids a call that a behaviour or a looser expectation would allow', () => {
    for (const allow of [(score) => score.mockReturnValue(0), (score) => score.expect(ANY).atLeast(0)]) {
      const { score, run } = load();
      allow(score);
      score.expect(1).times(0);
      expect(run).toThrow(/forbids score\(1\)/);
    }
  });

  test.each([-1, 1.5, NaN, '2'])('%o is no count', (count) => {
    const bpf = load();
    expect(() => bpf.score.expect(ANY).times(count)).toThrow(/whole number/);
    forgive(bpf);
  });
});

describe('order', () => {
  test("one function's expectations are met as written", () => {
    const bpf = load(2);
    bpf.score.expect(1);
    bpf.score.expect(0);
    expect(bpf.run).toThrow(/in the order written, and score\(1\) comes before/);
    forgive(bpf);
  });

  test('inOrder passes, and fails, across functions and runs', () => {
    const bpf = load(1);
    inOrder(bpf.score.expect(0), bpf.audit.expect(0), bpf.score.expect(0));
    bpf.run(2);
    bpf.verify();
    inOrder(bpf.audit.expect(0), bpf.audit.expect(7).atLeast(0), bpf.score.expect(0));
    expect(bpf.run).toThrow(/out of order: audit\(0\) must come before it/);
    forgive(bpf);
  });

  test('an earlier one cannot be called again after a later one', () => {
    const bpf = load(1);
    inOrder(bpf.score.expect(ANY).atLeast(1), bpf.audit.expect(ANY).atLeast(1));
    bpf.run();
    expect(bpf.run).toThrow(/must come before audit/);
  });

  test('inOrder spans a tail call', () => {
    const { programs, mocks } = openSpec(fixture('router')).load({ mock: ['stamp', 'deliver'] });
    inOrder(mocks.stamp.expect(ANY, 0x11), mocks.deliver.expect(ANY).returns(5));
    expect(programs.ingress.run().retval).toBe(5);
  });
});

describe('expectations and behaviours together', () => {
  test('a call that no expectation covers gets the behaviour, and effects happen once', () => {
    const { score, run, variables } = load();
    score.mockReturnValue(1);
    score.expect(1).returns(50);
    expect([run(), variables.entered.get()]).toEqual([52, 1]);
  });

  test('an expectation without a result of its own gets the behaviour', () => {
    const { score, run } = load(2);
    score.mockReturnValueOnce(7);
    score.expect(ANY).times(2);
    expect(run()).toBe(7);
  });

  test('a Once that is used up leaves the mock strict', () => {
    const { score, run } = load(2);
    score.mockReturnValueOnce(7);
    expect(run).toThrow(/Unexpected call to score/);
  });
});

describe('as a vitest mock', () => {
  test('it has calls, results and an order', () => {
    const { score, audit, run } = load();
    score.mockReturnValue(5).mockReturnValueOnce(-1).mockNthReturnValue(5, 100);
    expect([run(), run(), run()]).toEqual([9, 110, 15]);
    expect(vi.isMockFunction(score)).toBe(true);
    expect(score.mock.results.slice(0, 2)).toEqual([
      { type: 'return', value: -1 },
      { type: 'return', value: 5 },
    ]);
    expect(score).toHaveBeenNthCalledWith(5, 1);
    expect(score).toHaveBeenCalledBefore(audit);
    expect(audit).toHaveBeenCalledWith(110);
    expect(() => expect(score).not.toHaveBeenCalled()).toThrow(/"score"/);
  });

  test('mockClear forgets calls, and mockReset behaviours too', () => {
    const { score, run } = load();
    score.mockReturnValue(2).mockNthReturnValue(1, 50);
    run();
    score.mockClear();
    expect([run(), score.mock.calls.length]).toEqual([6, 3]);
    score.mockReset();
    expect([score.mock.calls, score.getMockImplementation()]).toEqual([[], undefined]);
    expect(run).toThrow(/Unexpected/);
  });

  test('a reset does not excuse an expectation', () => {
    const { score, verify } = load();
    score.expect(0);
    vi.resetAllMocks();
    expect(verify).toThrow(/never called/);
  });

  test('withImplementation lasts for its callback', () => {
    const { score, run } = load();
    score.mockReturnValue(1);
    score.withImplementation(
      (round) => round * 2,
      () => expect(run()).toBe(6),
    );
    expect(run()).toBe(3);
  });

  test('the test cannot call it', () => expect(() => load().score(1)).toThrow(/for the BPF program to call/));

  test('two collections do not disturb each other', () => {
    const [a, b] = [load(1), load(1)];
    a.score.mockReturnValue(1).mockReturnValueOnce(2).mockReturnValueOnce(3);
    b.score.mockReturnValue(10).mockReturnValueOnce(20);
    expect([a.run(), b.run(), a.run(), b.run(), a.run()]).toEqual([2, 20, 3, 10, 1]);
  });
});

describe('the log', () => {
  const keeps = openSpec(fixture('keeps'));
  const looping = (rounds: number, logSize?: number) =>
    keeps.load({ mock: ['step'], programs: ['looping'], variables: { rounds }, logSize });

  test('holds 100,000 calls of one run', () => {
    const { programs, mocks } = looping(100_000);
    mocks.step.expect(ANY).times(99_999).returns(1);
    mocks.step.expect({ id: 99_999 }).returns(7);
    expect(programs.looping.run().retval).toBe(100_006);
    expect(mocks.step.mock.calls.every(([item]: any, index) => item.id === index)).toBe(true);
  });

  test('says when it is full, and can be made larger', () => {
    const [small, large] = [looping(200, 4096), looping(200, 8192)];
    for (const { mocks } of [small, large]) mocks.step.mockReturnValue(1);
    expect(() => small.programs.looping.run()).toThrow(/overflowed their log of 4096 bytes.*logSize: 8192/);
    expect(large.programs.looping.run().retval).toBe(200);
    small.variables.rounds.set(5);
    expect([small.programs.looping.run().retval, small.mocks.step.mock.calls.length]).toEqual([5, 5]);
  });
});
