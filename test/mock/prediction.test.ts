/** The answers that are written before a run, and the counts that calls are held to. No kernel is needed. */
import { describe, expect, test } from 'vitest';
import { Answer } from '../../src/mock/answer.js';
import type { Mock } from '../../src/mock/mock.js';
import { ANY } from '../../src/values/value.js';
import { thrownBy } from '../support/scratch.js';
import { mockOfCharge } from './recorded-calls.js';

const shown = (answer: Answer) => (answer === Answer.REAL ? 'real' : (answer.result ?? 0));
const predictionOf = (mock: Mock) =>
  mock.predict().map(({ answer, count, guess }) => `${count} x ${guess ? 'guess' : shown(answer)}`);

describe('the prediction', () => {
  test('for a mock with no answers is a guess', () => {
    expect(predictionOf(mockOfCharge().mock)).toEqual(['Infinity x guess']);
  });

  test('for a spy is the real function, after its expectations', () => {
    const { mock } = mockOfCharge('spy');
    mock.expect([ANY, ANY]).returns(5).times(2);
    expect(predictionOf(mock)).toEqual(['2 x 5', 'Infinity x real']);
  });

  test('puts a numbered answer among the others', () => {
    const { mock } = mockOfCharge();
    Object.assign(mock.behaviours(), { always: mock.returning(1) }).nth.set(3, mock.returning(-12));
    expect(predictionOf(mock)).toEqual(['2 x 1', '1 x -12', 'Infinity x 1']);
  });

  test('leaves out what earlier runs have used', () => {
    const { mock, run } = mockOfCharge();
    mock.expect([ANY, ANY]).returns(5).times(3);
    run(1, 2);
    expect(predictionOf(mock)).toEqual(['1 x 5', 'Infinity x guess']);
  });

  test('is sure for expectations that must be met in order', () => {
    const { mock } = mockOfCharge();
    mock.expect([1, ANY]).returns(5);
    mock.expect([2, ANY]).returns(6);
    expect(mock.isUnpredictable()).toBe(false);
  });

  test("is unsure where a spy's answer depends on the arguments", () => {
    const { mock } = mockOfCharge('spy');
    mock.expect([2, ANY]).returns(6);
    expect(mock.isUnpredictable()).toBe(true);
  });

  test('is unsure with an implementation', () => {
    const { mock } = mockOfCharge();
    mock.behaviours().always = mock.asking(() => 1);
    expect(mock.isUnpredictable()).toBe(true);
  });
});

describe('times()', () => {
  test('with no answer is exact on a spy', () => {
    const { mock, run } = mockOfCharge('spy');
    mock.expect([42, ANY]).times(1);
    expect(() => run(42, 42)).toThrow(/it was called once/);
  });

  test('with no answer is exact on a mock that has a behaviour', () => {
    const { mock, run } = mockOfCharge();
    mock.behaviours().always = mock.returning(0);
    mock.expect([42, ANY]).times(2);
    expect(() => run(42, 42, 42)).toThrow(/it was called twice/);
  });

  test('counts a call that comes before its turn', () => {
    const { mock, run } = mockOfCharge('spy');
    mock.expect([1, ANY]);
    mock.expect([42, ANY]).times(1);
    expect(() => run(42, 1, 42)).toThrow(/met in the order written/);
  });

  test('lets calls with other arguments through a spy', () => {
    const { mock, run } = mockOfCharge('spy');
    mock.expect([42, ANY]).times(1);
    expect(run(7, 42, 7).map(shown)).toEqual(['real', 'real', 'real']);
  });

  test('with an answer lets later calls through a spy', () => {
    const { mock, run } = mockOfCharge('spy');
    mock.expect([42, ANY]).times(1).returns(-1);
    expect(run(42, 42).map(shown)).toEqual([-1, 'real']);
  });
});

describe('times(0)', () => {
  test('wins over an earlier expectation that is more precise', () => {
    const { mock, run } = mockOfCharge();
    mock.expect([42, {}]).atLeast(1);
    mock.expect([42, ANY]).times(0);
    expect(() => run(42)).toThrow(/forbids/);
  });

  test('does not leave that other expectation unmet', () => {
    const { mock, run } = mockOfCharge();
    mock.expect([42, {}]).atLeast(1);
    mock.expect([42, ANY]).times(0);
    thrownBy(() => run(42));
    expect(mock.hasUnmet()).toBe(false);
  });

  test.each([
    { when: 'no run follows', forbidden: 42, then: () => {}, unmet: true },
    { when: 'the calls are cleared after it', forbidden: 42, then: ({ mock }) => mock.restartCount(), unmet: true },
    { when: 'a run follows', forbidden: 42, then: ({ run }) => run(7), unmet: false },
    { when: 'it has other arguments', forbidden: 7, then: () => {}, unmet: false },
  ])('after a call is unmet ($unmet) when $when', ({ forbidden, then, unmet }) => {
    const spy = mockOfCharge('spy');
    spy.run(1, 2, 3, 42);
    spy.mock.expect([forbidden, ANY]).times(0);
    then(spy);
    expect(spy.mock.hasUnmet()).toBe(unmet);
  });

  test.each(['settle', 'restartCount'])('does not look back past %s()', (method) => {
    const { mock, run } = mockOfCharge('spy');
    run(42);
    mock[method]();
    mock.expect([42, ANY]).times(0);
    expect(mock.hasUnmet()).toBe(false);
  });
});
