import { expect } from 'vitest';
import { XDP, openSpec } from '../../../src/index.js';
import type { FuzzError, FuzzOptions, Program } from '../../../src/index.js';
import { thrownBy } from '../../support/scratch.js';

export const gate = new URL('./gate.bpf.c', import.meta.url);
export const spec = openSpec(gate);

export function neverAborts({ retval }: { retval: number }) {
  if (retval === XDP.ABORTED) throw new Error('it aborted');
}

/** The error of a search that is to find an input on which the program aborts. */
export function abortIn(program: Program, options: FuzzOptions = {}): FuzzError {
  const error = thrownBy(() => program.fuzz({ folder: false, ...options }, neverAborts));
  expect(error.name, error.message).toBe('FuzzError');
  return error;
}
