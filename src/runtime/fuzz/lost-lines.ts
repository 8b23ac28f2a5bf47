/** A search drops printed lines as it goes. `printed()` says so, since it would otherwise seem that there were none. */
import { EbpftestError } from '../../support/errors.js';
import type { Printer } from '../printk/capture.js';

/** Until the test has been told. */
const incomplete = new WeakSet<Printer>();

/** Tells whether there were any unread ones, kept or lost. */
export function dropLines(printer: Printer): boolean {
  const hadLost = incomplete.delete(printer);
  printer.forgetTranscript();
  return printer.drain().length > 0 || hadLost;
}

export function markLinesLost(printer: Printer): void {
  incomplete.add(printer);
}

export function checkNoLinesLost(printer: Printer): void {
  if (!incomplete.delete(printer)) return;
  throw new EbpftestError(
    'ERR_STATE',
    'printed() cannot give all lines: fuzz() has dropped some, since it keeps only those of one input at a time. ' +
      'Read them before fuzz() or inside its check. The next printed() gives those that are left.',
  );
}
