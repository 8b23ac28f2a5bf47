/** What the verifier says of a program that it has accepted. */
import { EbpftestError } from '../support/errors.js';

/** The level of log that holds the closing statistics and no trace. */
export const LOG_STATS = 4;

export interface VerifierStats {
  readonly processed: number;
  /** The bytes of stack of each function that is left, the program first. */
  readonly frames: readonly number[];
}

/** Older kernels list the frames on one line. Linux 7.3 gives each function a line of its own. */
function framesIn(log: string): number[] {
  const listed = /^stack depth (\d+(?:\+\d+)*)/m.exec(log)?.[1];
  if (listed) return listed.split('+').map(Number);
  return Array.from(log.matchAll(/^subprog \d+ \(.* stack (\d+)/gm), ([, bytes]) => Number(bytes));
}

export function statsIn(log: string): VerifierStats {
  const processed = /^processed (\d+) insns/m.exec(log)?.[1];
  const frames = framesIn(log);
  if (!processed || frames.length === 0)
    throw new EbpftestError(
      'ERR_KERNEL',
      `this kernel's verifier gives no statistics in a known form. It says: ${log}`,
    );
  return { processed: Number(processed), frames };
}
