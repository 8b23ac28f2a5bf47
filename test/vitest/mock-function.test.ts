/** Our mocks beside vitest's tools for all mocks. */
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { ANY, TC, openSpec, skipIfIncapable } from '../../src/index.js';
import { fixture } from '../support/bpf.js';
import { thrownBy } from '../support/scratch.js';
import { runVitest } from './support.js';

skipIfIncapable();
const spec = openSpec(fixture('router'));

test('vi.resetAllMocks() takes the answer from a mock that was never called', () => {
  const { programs, mocks } = spec.load({ mock: ['charge'] });
  vi.resetAllMocks();
  mocks.charge.mockReturnValue(-1);
  vi.resetAllMocks();
  expect(() => programs.meter.run()).toThrow(/Unexpected call to charge/);
});

test('a mock keeps its name through a reset', () => {
  expect(
    spec
      .load({ mock: ['charge'] })
      .mocks.charge.mockReset()
      .getMockName(),
  ).toBe('charge');
});

test('vi.clearAllMocks() forgets the calls', () => {
  const { programs, mocks } = spec.load({ mock: ['charge'] });
  mocks.charge.mockReturnValue(-1);
  expect(programs.meter.run().retval).toBe(TC.SHOT);
  vi.clearAllMocks();
  expect(mocks.charge).not.toHaveBeenCalled();
});

test("an unexpected call's stack starts at the test's line", () => {
  const { stack } = thrownBy(() => spec.load({ mock: ['charge'] }).programs.meter.run());
  expect(/^ +at .*/m.exec(stack)![0]).toContain('mock-function.test.ts');
});

test('vi.when() is refused, where vitest has it', () => {
  const { mocks } = spec.load({ mock: ['charge'] });
  const refusal = 'when' in vi ? /Use mocks\.charge\.expect/ : /is not a function/;
  expect(() => (vi as any).when(mocks.charge).calledWith(ANY, ANY)).toThrow(refusal);
});

describe('when a concurrent sibling starts', () => {
  const TESTS = `let started = 0;
    const siblings = async () => { while (started < 8) await pause(); };
    test.concurrent('calls stay', async (context) => {
      const { programs, mocks } = load({ test: context });
      mocks.charge.mockReturnValue(0);
      programs.meter.run();
      await siblings();
      context.expect(mocks.charge).toHaveBeenCalledOnce();
    });
    test.concurrent('answers and their count stay', async (context) => {
      const { programs, mocks } = load({ test: context });
      mocks.charge.mockReturnValue(0).mockNthReturnValue(2, -1);
      programs.meter.run();
      await siblings();
      context.expect(programs.meter.run().retval).toBe(2);
    });
    test.concurrent('a soft failure goes on', (context) => {
      context.expect.soft(load({ test: context }).mocks.charge).toHaveBeenCalledWith(ANY, ANY);
      throw new Error('went on');
    });
    test.concurrent.for([1, 2, 3, 4, 5, 6, 7, 8])('sibling %i', () => (started++, pause()));`;
  let outcomes: Record<string, string>;
  beforeAll(() => void ({ outcomes } = runVitest({ a: TESTS }, { config: 'clearMocks: true, mockReset: true' })));

  test.each([
    ['calls stay', /^passed/],
    ['answers and their count stay', /^passed/],
    ['a soft failure goes on', /^failed: expected charge\(\) to have been called with.*went on/],
  ])('%s', (name, outcome) => expect(outcomes[name]).toMatch(outcome));
});
