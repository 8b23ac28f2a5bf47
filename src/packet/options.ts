/** The kind-length-value options of IPv4, TCP and IPv6. */
import { copyOf } from '../support/bytes.js';
import { bigEndian, bytesOf, concat, readBits, shortfall } from './bytes.js';
import { PacketError, invalid, recordOf } from './errors.js';
import { integer, list } from './fields.js';
import type { BytesField } from './layer.js';

/** Any option, by its number. `data` is what follows the length byte. */
export interface RawOption {
  kind: number;
  data?: Uint8Array;
}

/** An option that is written `{ name: value }`. */
export interface NamedOption {
  kind: number;
  write(value: unknown, path: string): Uint8Array;
  /** Undefined if the data has the wrong size. */
  read(data: Uint8Array): unknown;
}

export interface OptionStyle {
  /** The kind that is one byte of filler. */
  nop: number;
  /** The kind that ends the list. */
  end?: number;
  /** How many of the two leading bytes the length counts. */
  counted: 0 | 2;
  /** The most bytes that the header has room for. */
  room: number;
  /** What follows `size` bytes of options to align the header. */
  padding(size: number): Uint8Array;
  named: Record<string, NamedOption>;
}

export const IPV4_AND_TCP_STYLE = {
  nop: 1,
  end: 0,
  counted: 2,
  room: 40,
  padding: (size: number): Uint8Array => new Uint8Array(shortfall(size, 4)),
} as const;

export function numberOption(kind: number, size: number): NamedOption {
  return {
    kind,
    write: (value, path) => bigEndian(integer(value, 256 ** size - 1, path), size),
    read: (data) => (data.length === size ? readBits(data, 0, size * 8) : undefined),
  };
}

/** The options up to the end of the list, or to the first whose length is impossible. A filler byte has no `data`. */
export function splitOptions(wire: Uint8Array, style: OptionStyle): (RawOption & { offset: number })[] {
  const found = [];
  for (let offset = 0; offset < wire.length && wire[offset] !== style.end;) {
    const kind = wire[offset]!;
    const size = kind === style.nop ? 1 : (wire[offset + 1] ?? Infinity) + 2 - style.counted;
    if (kind === style.nop) found.push({ kind, offset });
    else if (size < 2 || offset + size > wire.length) break;
    else found.push({ kind, offset, data: wire.subarray(offset + 2, offset + size) });
    offset += size;
  }
  return found;
}

function writeOption(option: unknown, style: OptionStyle, path: string): Uint8Array {
  if (option === 'nop') return Uint8Array.of(style.nop);
  const given = recordOf(option, [...Object.keys(style.named), 'kind', 'data'], path);
  const keys = Object.keys(given);
  const name = keys.find((key) => key in style.named);
  if (name && keys.length > 1) throw invalid(path, 'one option, as each is an item of its own', option);
  const named = name ? style.named[name] : undefined;
  const kind = named?.kind ?? integer(given.kind, 255, `${path}.kind`);
  if (kind === style.nop || kind === style.end) {
    throw new PacketError(`${path}.kind is ${kind}, which is a lone byte. Write 'nop', or give all options as bytes.`);
  }
  const data = named?.write(given[name!], `${path}.${name}`) ?? bytesOf(given.data ?? new Uint8Array(), `${path}.data`);
  integer(data.length, 255 - style.counted, `The size of ${path}`);
  return concat([[kind, data.length + style.counted], data]);
}

function readOption({ kind, data }: RawOption, style: OptionStyle): unknown {
  if (!data) return 'nop';
  for (const [name, named] of Object.entries(style.named)) {
    const value = named.kind === kind ? named.read(data) : undefined;
    if (value !== undefined) return { [name]: value };
  }
  return { kind, data: copyOf(data) };
}

export function options<F>(style: OptionStyle, size: (fields: F) => number): BytesField<F> {
  return list(size, {
    write(items, path) {
      const wire = concat(items.map((item, i) => writeOption(item, style, `${path}[${i}]`)));
      if (wire.length > style.room) {
        throw new PacketError(`${path} take ${wire.length} bytes, but the header has room for ${style.room}.`);
      }
      return concat([wire, style.padding(wire.length)]);
    },
    read(wire) {
      const found = splitOptions(wire, style);
      const last = found.at(-1);
      const isPadding = last && Buffer.compare(style.padding(last.offset), wire.subarray(last.offset)) === 0;
      return found.slice(0, isPadding ? -1 : undefined).map((option) => readOption(option, style));
    },
  });
}
