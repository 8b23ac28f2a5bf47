/** Stops the checks of a mock whose calls `fuzz()` has dropped. Every matcher of calls reads one of these lists. */
import type { Mock as VitestMock } from 'vitest';
import { EbpftestError } from '../support/errors.js';

const LISTS = ['calls', 'results', 'settledResults', 'invocationCallOrder'];

export const lostCallsError = (name: string): EbpftestError =>
  new EbpftestError(
    'ERR_STATE',
    `Cannot check the calls of mocks.${name}: fuzz() has dropped some, since it keeps only those of one input at a time. ` +
      `Check them before fuzz() or inside its check, or start afresh with mocks.${name}.mockClear().`,
  );

export function closeLists({ mock }: VitestMock, name: string): void {
  const get = (): never => {
    throw lostCallsError(name);
  };
  for (const list of LISTS) Object.defineProperty(mock, list, { get, enumerable: false });
}

/** They are empty afterwards. */
export function reopenLists({ mock }: VitestMock): void {
  for (const list of LISTS) Object.defineProperty(mock, list, { value: [], writable: true, enumerable: true });
}
