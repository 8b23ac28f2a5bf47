/** `.BTF.ext`: for each section of code, which function, source line and CO-RE access stands at which offset. */
import { viewOf } from '../support/bytes.js';
import { getOrCreate } from '../support/memo.js';
import { BTF_MAGIC } from './btf.js';
import type { Btf } from './btf.js';
import { check } from './damage.js';

/** Rows of words by section name. Each row starts with a byte offset into that section. */
export type Rows = Map<string, number[][]>;

export interface BtfExt {
  /** offset, type id */
  functions: Rows;
  /** offset, file name, text of the line, line << 10 | column */
  lines: Rows;
  /** offset, type id, access string, kind */
  core: Rows;
}

const PARTS = [
  ['functions', 2],
  ['lines', 4],
  ['core', 4],
] as const;

export const emptyBtfExt = (): BtfExt => ({ functions: new Map(), lines: new Map(), core: new Map() });

function readRows(part: Uint8Array, width: number, btf: Btf, into: Rows): void {
  if (part.length === 0) return;
  const view = viewOf(part);
  const word = (at: number): number => {
    check(at + 4 <= part.length, 'its .BTF.ext is truncated');
    return view.getUint32(at, true);
  };
  const rowSize = word(0);
  check(rowSize >= width * 4 && rowSize % 4 === 0, 'its .BTF.ext is malformed');
  for (let at = 4; at < part.length;) {
    const rows = getOrCreate(into, btf.string(word(at)), () => []);
    const count = word(at + 4);
    at += 8;
    for (let row = 0; row < count; row++, at += rowSize) {
      rows.push(width === 2 ? [word(at), word(at + 4)] : [word(at), word(at + 4), word(at + 8), word(at + 12)]);
    }
  }
}

export function readBtfExt(bytes: Uint8Array, btf: Btf): BtfExt {
  const view = viewOf(bytes);
  check(bytes.length >= 24 && view.getUint16(0, true) === BTF_MAGIC, 'its .BTF.ext has no header');
  const headerSize = view.getUint32(4, true);
  check(headerSize >= 24 && headerSize <= bytes.length, 'its .BTF.ext has no header');
  const ext = emptyBtfExt();
  PARTS.forEach(([name, width], index) => {
    const at = 8 + index * 8;
    if (at + 8 > headerSize) return;
    const start = headerSize + view.getUint32(at, true);
    const end = start + view.getUint32(at + 4, true);
    check(end <= bytes.length, 'its .BTF.ext is truncated');
    readRows(bytes.subarray(start, end), width, btf, ext[name]);
  });
  return ext;
}

/** Adds the sections' names to `btf`, so write that afterwards. */
export function writeBtfExt(ext: BtfExt, btf: Btf): Uint8Array {
  const header = [BTF_MAGIC | (1 << 16), 32];
  const words: number[] = [];
  for (const [name, width] of PARTS) {
    const start = words.length;
    for (const [section, rows] of ext[name]) {
      if (words.length === start) words.push(width * 4);
      words.push(btf.addString(section), rows.length);
      for (const row of rows) words.push(...row);
    }
    header.push(start * 4, (words.length - start) * 4);
  }
  return new Uint8Array(Uint32Array.from(header.concat(words)).buffer);
}
