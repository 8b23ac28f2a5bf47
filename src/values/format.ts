/** Values as text, for messages. */
import { isBytes, toHex } from '../support/bytes.js';
import { MadeUp } from './made-up.js';
import { isMatcher, isRecord } from './value.js';

const MOST_ITEMS = 32;
const MOST_BYTES = 96;

function clipped(items: string[], total: number): string {
  return [...items, ...(total > items.length ? [`... ${total - items.length} more`] : [])].join(', ');
}

/** A value on one line, for a message. */
export function formatValue(value: unknown, depth = 0): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return String(value);
  if (value instanceof MadeUp) return String(value);
  if (depth > 6) return '...';
  if (isBytes(value)) {
    const hex = toHex(value.subarray(0, MOST_BYTES)).replace(/.{8}(?=.)/g, '$& ');
    return `<${value.length} bytes${hex && `: ${hex}`}${value.length > MOST_BYTES ? ' ...' : ''}>`;
  }
  if (isMatcher(value)) {
    const sample = 'sample' in value && value.sample !== undefined ? ` ${formatValue(value.sample, depth + 1)}` : '';
    return `${String(value)}${sample}`;
  }
  if (Array.isArray(value)) {
    return `[${clipped(
      value.slice(0, MOST_ITEMS).map((item) => formatValue(item, depth + 1)),
      value.length,
    )}]`;
  }
  if (!isRecord(value)) return `a ${Object.prototype.toString.call(value).slice(8, -1)}`;
  const entries = Object.entries(value);
  const fields = entries.slice(0, MOST_ITEMS).map(([name, field]) => `${name}: ${formatValue(field, depth + 1)}`);
  return fields.length === 0 ? '{}' : `{ ${clipped(fields, entries.length)} }`;
}
