/** vitest's matchers of calls and results, on our mocks. */
import { describe, expect, test, vi } from 'vitest';
import { ANY, openSpec, skipIfIncapable } from '../../src/index.js';
import { thrownBy } from '../support/scratch.js';

skipIfIncapable();
const spec = openSpec(new URL('./call-matchers.bpf.c', import.meta.url));

/** A spy that has seen spend(4, &rate) give 104, and spend(5, &rate) give 105. */
function spent() {
  const { programs, mocks, close } = spec.load({ spy: ['spend'] });
  programs.twice.run();
  return Object.assign(mocks.spend, { close });
}

describe.each([
  { matcher: 'toHaveBeenCalledWith', right: [4, { bytes: 100 }], wrong: [6, { bytes: 100 }] },
  { matcher: 'toBeCalledWith', right: [5n, ANY], wrong: [5, {}] },
  { matcher: 'calledWith', right: [5, expect.objectContaining({ bytes: 100 })], wrong: [5, { bytes: 100, burst: 1 }] },
  { matcher: 'toHaveBeenLastCalledWith', right: [5, ANY], wrong: [4, ANY] },
  { matcher: 'toHaveBeenNthCalledWith', right: [1, 4, ANY], wrong: [2, 4, ANY] },
  { matcher: 'toHaveReturnedWith', right: [104], wrong: [106] },
  { matcher: 'toHaveLastReturnedWith', right: [105], wrong: [104] },
  { matcher: 'toHaveNthReturnedWith', right: [1, 104], wrong: [3, 104] },
])('$matcher', ({ matcher, right, wrong }) => {
  const passes = (assertion: any, args: unknown[]) => {
    try {
      assertion[matcher](...args);
      return true;
    } catch (error: any) {
      return error.code ?? false;
    }
  };

  test('passes for the C value', () => expect(passes(expect(spent()), right)).toBe(true));
  test('fails for another', () => expect(passes(expect(spent()), wrong)).toBe(false));
  test('fails for the C value after .not', () => expect(passes(expect(spent()).not, right)).toBe(false));
  test('passes for another after .not', () => expect(passes(expect(spent()).not, wrong)).toBe(true));
});

test('toHaveBeenCalledExactlyOnceWith wants one call', () => {
  expect(() => expect(spent()).toHaveBeenCalledExactlyOnceWith(4, ANY)).toThrow(/its number of calls is 2/);
});

describe('a lookup', () => {
  function lookedUp(value: unknown) {
    const { programs, mocks } = spec.load({ mock: ['bpf_map_lookup_elem'] });
    mocks.bpf_map_lookup_elem.mockReturnValue(value as never);
    programs.find.run();
    return mocks.bpf_map_lookup_elem;
  }

  test('has an address for its key', () => expect(lookedUp(null)).toHaveBeenCalledExactlyOnceWith('rates', '10.0.0.1'));
  test('has returned null', () => expect(lookedUp(null)).toHaveReturnedWith(null));
  test('has not returned a struct of zeros', () => expect(lookedUp(null)).not.toHaveReturnedWith({}));
  test('has returned its struct', () => expect(lookedUp({ bytes: 7 })).toHaveReturnedWith({ bytes: 7n, burst: 0 }));
});

test.each([
  { slip: 'a misspelt field', args: [4, { byte: 100 }], error: /Did you mean bytes/ },
  { slip: 'a missing argument', args: [4], error: /takes 2 arguments, but toHaveBeenCalledWith\(\) was given 1/ },
])('$slip cannot pass after .not', ({ args, error }) => {
  expect(() => expect(spent()).not.toHaveBeenCalledWith(...args)).toThrow(error);
});

test('a result of the wrong kind cannot pass after .not', () => {
  expect(() => expect(spent()).not.toHaveReturnedWith({ bytes: 1 })).toThrow(/the result of spend\(\)/);
});

test('a failure shows what differs, the nearest call first', () => {
  expect(thrownBy(() => expect(spent()).toHaveBeenCalledWith(5, { bytes: 99 })).message).toMatchInlineSnapshot(`
    "expected spend() to have been called with (5, { bytes: 99 }) (- expected, + actual)

    Call 2 of 2:
    -   rate.bytes: 99
    +   rate.bytes: 100n

    Call 1 of 2:
    -   amount: 5
    +   amount: 4n
    -   rate.bytes: 99
    +   rate.bytes: 100n"
  `);
});

test("a failure's stack starts at the test's line", () => {
  const { stack } = thrownBy(() => expect(spent()).toHaveReturnedWith(1));
  expect(/^ +at .*/m.exec(stack)![0]).toContain('call-matchers.test.ts');
});

test('calls that were cleared do not count', () => expect(spent().mockClear()).not.toHaveBeenCalledWith(4, ANY));

test('calls still count when the collection is closed', () => {
  const spy = spent();
  spy.close();
  expect(spy).toHaveBeenCalledWith(4, ANY);
});

test('expect.poll compares in the same way', () => expect.poll(spent).toHaveBeenCalledWith(4, ANY));

test("vitest's own mocks still tell 4 from 4n", () => {
  const fn = vi.fn();
  fn(4n);
  expect(fn).not.toHaveBeenCalledWith(4);
});
