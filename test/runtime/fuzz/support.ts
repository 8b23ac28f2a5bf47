/** The programs that the tests of the fuzzer search, and the check that they share. */
import { expect } from 'vitest';
import { XDP, openSpec } from '../../../src/index.js';
import type { FuzzError, FuzzOptions, Program } from '../../../src/index.js';
import { eth, ipv4, packet, udp } from '../../../src/packet/index.js';
import { thrownBy } from '../../support/scratch.js';

export const gate = new URL('./gate.bpf.c', import.meta.url);
export const spec = openSpec(gate);

/** Loads one program, since a search loads all of its collection's programs twice more. */
export const loadOnly = (name: string, options: object = {}) => spec.load({ programs: [name], ...options });

export const request = (source = '10.0.0.1') => packet(eth(), ipv4({ src: source }), udp(), 'four');

export function neverAborts({ retval }: { retval: number }) {
  if (retval === XDP.ABORTED) throw new Error('it aborted');
}

/** The error of a search that is to find an input on which the program aborts. */
export function abortIn(program: Program, options: FuzzOptions = {}): FuzzError {
  const error = thrownBy(() => program.fuzz({ folder: false, ...options }, neverAborts));
  expect(error.name, error.message).toBe('FuzzError');
  return error;
}
