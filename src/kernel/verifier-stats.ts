/** What the verifier says of a program that it has accepted. */
import { EbpftestError } from '../support/errors.js';

/** The level of log that holds the closing statistics and no trace. */
export const LOG_STATS = 4;

export interface VerifierStats {
  readonly processed: number;
  /** The bytes of stack of each function that is left, the program first. */
  readonly frames: readonly number[];
}

export function statsIn(log: string): VerifierStats {
  const processed = /^processed (\d+) insns/m.exec(log)?.[1];
  const frames = /^stack depth (\d+(?:\+\d+)*)/m.exec(log)?.[1];
  if (!processed || !frames) throw new EbpftestError(`this kernel's verifier gives no statistics. It says: ${log}`);
  return { processed: Number(processed), frames: frames.split('+').map(Number) };
}
