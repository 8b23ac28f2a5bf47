/** How two packets differ, by layer and field. */
import { sameBytes } from '../support/bytes.js';
import { count } from './bytes.js';
import { dissect } from './dissect.js';
import type { DissectOptions } from './dissect.js';
import { ROW_BYTES, fieldTexts, hexRow, layerLines } from './format.js';
import type { HeaderName } from './layer.js';
import { labelsOf } from './protocols.js';
import type { Layer } from './protocols.js';

const MAX_ROWS = 16;

export interface PacketDifference {
  /** What differs, such as `ipv4.ttl`. */
  places: string[];
  /** Those that start with `-` are expected, and those with `+` received. */
  lines: string[];
}

/** How alike two layers are: not at all if their kinds differ, and more with each field that they share. */
function likeness(a: string[], b: string[]): number {
  return a[0] === b[0] ? 100 + a.filter((text, i) => text === b[i]).length : -Infinity;
}

/** Pairs up the layers by index, so that an added tunnel or tag shows as added and does not shift the rest. */
function align(expected: Layer[], received: Layer[]): [number | undefined, number | undefined][] {
  const traits = (layer: Layer): string[] => [layer.layer, ...('data' in layer ? [] : fieldTexts(layer).values())];
  const [a, b] = [expected.map(traits), received.map(traits)];
  const best = Array.from({ length: a.length + 1 }, () => new Float64Array(b.length + 1));
  const paired = (i: number, j: number): number => likeness(a[i]!, b[j]!) + best[i + 1]![j + 1]!;
  for (let i = a.length - 1; i >= 0; i--) {
    for (let j = b.length - 1; j >= 0; j--) best[i]![j] = Math.max(paired(i, j), best[i + 1]![j]!, best[i]![j + 1]!);
  }
  const pairs: [number | undefined, number | undefined][] = [];
  for (let i = 0, j = 0; i < a.length || j < b.length;) {
    if (i < a.length && j < b.length && best[i]![j] === paired(i, j)) pairs.push([i++, j++]);
    else if (i < a.length && best[i]![j] === best[i + 1]![j]) pairs.push([i++, undefined]);
    else pairs.push([undefined, j++]);
  }
  return pairs;
}

function change(name: string, expected: unknown, received: unknown): string[] {
  if (expected === received) return [];
  return [`-   ${name}: ${expected ?? '(absent)'}`, `+   ${name}: ${received ?? '(absent)'}`];
}

function hexDiff(expected: Uint8Array, received: Uint8Array): string[] {
  const offsets = [];
  for (let offset = 0; offset < Math.max(expected.length, received.length); offset += ROW_BYTES) {
    const end = offset + ROW_BYTES;
    if (!sameBytes(expected.subarray(offset, end), received.subarray(offset, end))) offsets.push(offset);
  }
  const lines = offsets.slice(0, MAX_ROWS).flatMap((offset) => {
    const marks = Array.from({ length: ROW_BYTES }, (_, i) => expected[offset + i] !== received[offset + i]);
    return [
      ...(offset < expected.length ? [`-   ${hexRow(expected, offset)}`] : []),
      ...(offset < received.length ? [`+   ${hexRow(received, offset)}`] : []),
      `          ${marks.map((differs) => (differs ? '^^' : '  ')).join(' ')}`.trimEnd(),
    ];
  });
  if (offsets.length > MAX_ROWS) lines.push(`    and ${count(offsets.length - MAX_ROWS, 'more row')}`);
  return [...change('length', expected.length, received.length), ...lines];
}

function compare(expected: Layer, received: Layer, label: string): PacketDifference {
  if ('data' in expected && 'data' in received) {
    const reasonOf = (layer: Layer): string | undefined => ('reason' in layer ? layer.reason : undefined);
    const lines = [
      ...change('reason', reasonOf(expected), reasonOf(received)),
      ...hexDiff(expected.data, received.data),
    ];
    return { places: lines.length > 0 ? [label] : [], lines };
  }
  const [a, b] = [fieldTexts(expected as Layer<HeaderName>), fieldTexts(received as Layer<HeaderName>)];
  const names = [...new Set([...a.keys(), ...b.keys()])].filter((name) => a.get(name) !== b.get(name));
  return {
    places: names.map((name) => `${label}.${name}`),
    lines: names.flatMap((name) => change(name, a.get(name), b.get(name))),
  };
}

function unpaired(layer: Layer, label: string, sign: '-' | '+'): PacketDifference {
  const lines = layerLines(layer, label);
  if (lines.length > MAX_ROWS + 1) lines.push(`  and ${count(lines.splice(MAX_ROWS + 1).length, 'more row')}`);
  return {
    places: [`${label} (${sign === '-' ? 'missing' : 'unexpected'})`],
    lines: lines.map((line) => `${sign} ${line}`),
  };
}

export function diffPackets(expected: Uint8Array, received: Uint8Array, options?: DissectOptions): PacketDifference {
  const [a, b] = [dissect(expected, options), dissect(received, options)];
  const [aLabels, bLabels] = [labelsOf(a.map(({ layer }) => layer)), labelsOf(b.map(({ layer }) => layer))];
  const parts = align(a, b).map(([i, j]) => {
    if (i === undefined) return unpaired(b[j!]!, bLabels[j!]!, '+');
    if (j === undefined) return unpaired(a[i]!, aLabels[i]!, '-');
    const { places, lines } = compare(a[i]!, b[j]!, bLabels[j]!);
    return { places, lines: [`  ${bLabels[j]}`, ...lines] };
  });
  return { places: parts.flatMap(({ places }) => places), lines: parts.flatMap(({ lines }) => lines) };
}
