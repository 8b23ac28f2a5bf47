/** A path as text: each line of C beside its values, indented by the depth of its call. */
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { getOrCreate } from '../../support/memo.js';
import type { Shown } from './fold.js';
import type { Row } from './walker.js';

/** What is said of a line. `tone` is that of a condition that held or did not, or of a call that missed or did not. */
export interface Remark {
  readonly text: string;
  readonly tone: 'yes' | 'no' | 'value' | 'miss';
}

export type Paint = (tone: Remark['tone'] | 'faint', text: string) => string;
export const UNPAINTED: Paint = (_, text) => text;

/** The column at which remarks start, unless the lines are all shorter. */
const MOST_CODE = 64;
const MOST_JOINED = 60;

function linesOf(file: string): string[] {
  try {
    return readFileSync(file, 'utf8').split(/\r?\n/);
  } catch {
    return [];
  }
}

/** Control characters would reach the terminal. */
const printable = (text: string): string => text.replaceAll('\t', '    ').replace(/\p{Cc}/gu, '?');

/** Each line's text, less the indentation that all the shown lines of its function have. */
function sourceTexts(rows: readonly Row[]): Map<Row, string> {
  const files = new Map<string, string[]>();
  const margins = new Map<string, number>();
  const texts = rows.map((row) => {
    const text = printable(
      (row.text || getOrCreate(files, row.file, () => linesOf(row.file))[row.line - 1]) ?? '',
    ).trimEnd();
    if (text) margins.set(row.function, Math.min(margins.get(row.function) ?? Infinity, text.search(/\S/)));
    return text;
  });
  return new Map(rows.map((row, index) => [row, texts[index]!.slice(margins.get(row.function))]));
}

export function formatRows(shown: readonly Shown[], remarksOn: (row: Row) => Remark[], paint: Paint): string[] {
  const rows = shown.filter((one) => 'line' in one);
  const texts = sourceTexts(rows);
  const files = [...new Set(rows.map(({ file }) => printable(basename(file))))];
  const placeOf = ({ file, line }: Row): string =>
    files.length > 1 ? `${printable(basename(file))}:${line}` : String(line);
  const least = shown.reduce((depth, one) => Math.min(depth, one.depth), Infinity);
  const bars = (depth: number): string => '│ '.repeat(depth - least);
  const widest = (lengths: number[]): number => lengths.reduce((a, b) => Math.max(a, b), 0);
  const placeWidth = widest(rows.map((row) => placeOf(row).length));
  const lengthOf = (row: Row): number => bars(row.depth).length + texts.get(row)!.length;
  const codeWidth = widest(
    rows.flatMap((row) => (row.notes.length > 0 && lengthOf(row) <= MOST_CODE ? lengthOf(row) : [])),
  );
  const margin = (place: string, depth: number): string =>
    paint('faint', `  ${place.padStart(placeWidth)}  ${bars(depth)}`);

  const lines = shown.flatMap((one) => {
    if (!('line' in one)) return margin('', one.depth) + paint('faint', `... ${one.leftOut}`);
    const remarks = remarksOn(one);
    const painted = remarks.map(({ text, tone }) => paint(tone, printable(text)));
    const isShort = remarks.reduce((sum, { text }) => sum + text.length, 0) <= MOST_JOINED;
    const [first, ...rest] = isShort && painted.length > 0 ? [painted.join('; ')] : painted;
    const gap = (length: number): string => ' '.repeat(Math.max(0, codeWidth - length) + 3);
    return [
      ...(one.startsProgram ? ['', `  ${one.function}()`] : []),
      margin(placeOf(one), one.depth) + texts.get(one)! + (first ? gap(lengthOf(one)) + first : ''),
      ...rest.map((text) => margin('', one.depth) + gap(bars(one.depth).length) + text),
    ];
  });
  return files.length === 1 ? [paint('faint', `  ${files[0]}`), ...lines] : lines;
}
