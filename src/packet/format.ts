/** Packets as text. Users keep this text in snapshots, so its form must not change. */
import { isBytes } from '../support/bytes.js';
import { hexNumber, hexOf } from './bytes.js';
import { layersOf, survey } from './dissect.js';
import type { DissectOptions } from './dissect.js';
import { fromCaller } from './errors.js';
import type { Field, HeaderName, Values } from './layer.js';
import { PROTOCOLS } from './protocols.js';
import type { Layer } from './protocols.js';

export const ROW_BYTES = 16;

function textOf(value: unknown): string {
  if (isBytes(value)) return `<${hexOf(value)}>`;
  if (Array.isArray(value)) return `[${value.map(textOf).join(', ')}]`;
  if (typeof value !== 'object' || value === null) return value === '' ? "''" : String(value);
  const entries = Object.entries(value).map(([key, inner]) => `${key}: ${textOf(inner)}`);
  return `{${entries.join(', ')}}`;
}

const fieldText = (field: Field, value: unknown): string =>
  field.hex && 'bits' in field ? hexNumber(value as number, field.bits) : textOf(value);

/** The text of each field that the layer has. */
export function fieldTexts(layer: Layer<HeaderName>): Map<string, string> {
  const values = layer as unknown as Values;
  const present = Object.entries(PROTOCOLS[layer.layer].fields).filter(([name]) => name in values);
  return new Map(present.map(([name, field]) => [name, fieldText(field, values[name])]));
}

export function hexRow(data: Uint8Array, offset: number): string {
  const row = data.subarray(offset, offset + ROW_BYTES);
  const text = String.fromCharCode(...row.map((byte) => (byte >= 0x20 && byte < 0x7f ? byte : 0x2e)));
  return `${offset.toString(16).padStart(4, '0')}  ${hexOf(row, ' ').padEnd(ROW_BYTES * 3)} |${text}|`;
}

export function layerLines(layer: Layer, label: string = layer.layer): string[] {
  if ('data' in layer) {
    const rows = Array.from({ length: Math.ceil(layer.data.length / ROW_BYTES) }, (_, i) => i * ROW_BYTES);
    const title = layer.layer === 'malformed' ? `${label}: ${layer.reason}` : `${label} length=${layer.data.length}`;
    return [title, ...rows.map((offset) => `  ${hexRow(layer.data, offset)}`)];
  }
  const notable = [...fieldTexts(layer)].filter(([name, text]) => {
    const field = PROTOCOLS[layer.layer].fields[name]!;
    return !field.quiet || text !== fieldText(field, field.initial);
  });
  return [[label, ...notable.map(([name, text]) => `${name}=${text}`)].join(' ')];
}

/**
 * A packet as text: a line for each header and a hex dump of the rest. Minor fields are left out
 * while they have their default, so different packets always give different text.
 */
export function formatPacket(bytes: Uint8Array, options?: DissectOptions): string {
  const layers = fromCaller(formatPacket, () => layersOf(survey(bytes, options)));
  return layers.flatMap((layer) => layerLines(layer)).join('\n');
}
