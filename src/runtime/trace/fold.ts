/** Makes a path shorter and easier to read, by leaving out what repeats and what decides nothing. */
import { getOrCreate } from '../../support/memo.js';
import type { Row } from './walker.js';

/** A row, or the words for rows that are left out. */
export type Shown = Row | { readonly depth: number; readonly leftOut: string };

/** A call that only computes is shown if it has no more rows than this. */
const FEW_ROWS = 5;

/** A statement that spans lines runs its arguments before its call, and that before its assignment. People read it downwards. */
export function inSourceOrder(rows: readonly Row[]): Row[] {
  const sorted: Row[] = [];
  for (const row of rows) {
    const comesAfter = (other: Row | undefined): boolean =>
      other?.frame === row.frame &&
      other.file === row.file &&
      other.line > row.line &&
      !other.round &&
      !other.startsProgram;
    let at = sorted.length;
    if (row.frame.fn && !row.round && !row.isEcho) while (comesAfter(sorted[at - 1])) at--;
    sorted.splice(at, 0, row);
  }
  return sorted;
}

/** How many rows from here on are those of calls that compare nothing and call no helper, such as a hash's. */
function onlyComputing(rows: readonly Row[], start: number): number {
  const { depth } = rows[start]!;
  if (start === 0 || rows[start - 1]!.depth >= depth || !rows[start]!.frame.fn) return 0;
  let end = start;
  for (; end < rows.length && rows[end]!.depth >= depth; end++) if (rows[end]!.notes.length > 0) return 0;
  // The last row is the one that gave the verdict.
  return end < rows.length ? end - start : 0;
}

/** Of each loop it keeps the first round and the last, and the test that ends it. */
export function folded(path: readonly Row[]): Shown[] {
  const rows = inSourceOrder(path);
  const starts = new Map<object, number[]>();
  rows.forEach(({ round }, index) => round && getOrCreate(starts, round, () => []).push(index));
  const shown: Shown[] = [];
  for (let index = 0; index < rows.length; index++) {
    const { round, depth, function: name } = rows[index]!;
    const later = round && starts.get(round)!;
    if (later && later[0] === index && later.length >= 4) {
      shown.push({ depth, leftOut: `${later.length - 2} more rounds` });
      index = later.at(-2)!;
    }
    const computing = onlyComputing(rows, index);
    if (computing > FEW_ROWS) {
      shown.push({ depth, leftOut: `${computing} lines from ${name}(), with no condition` });
      index += computing - 1;
    } else shown.push(rows[index]!);
  }
  return shown;
}
