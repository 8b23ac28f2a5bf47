/** The kinds of field that headers are made of: numbers, flags, lists and addresses. */
import { isIPv4, isIPv6 } from 'node:net';
import ipaddr from 'ipaddr.js';
import { copyOf, isBytes, sameBytes } from '../support/bytes.js';
import { bytesOf, hexOf } from './bytes.js';
import { invalid } from './errors.js';
import type { BitsField, BytesField, FieldTraits } from './layer.js';

export function integer(value: unknown, max: number, path: string, min = 0): number {
  if (typeof value !== 'number' || !Number.isInteger(value) || value < min || value > max) {
    throw invalid(path, `an integer from ${min} to ${max}`, value);
  }
  return value;
}

export function listOfItems(value: unknown, path: string): unknown[] {
  // No header has room for more, and the bound keeps a huge sparse array from being walked.
  if (!Array.isArray(value) || value.length > 65_535) throw invalid(path, 'an array that fits in the header', value);
  return Array.from(value);
}

export function uint<F>(bits: number, traits: FieldTraits<F> = {}): BitsField<F> {
  return {
    bits,
    initial: 0,
    encode: (value, path) => integer(value, 2 ** bits - 1, path),
    decode: (wire) => wire,
    ...traits,
  };
}

export const reserved = <F>(bits: number, traits: FieldTraits<F> = {}): BitsField<F> =>
  uint(bits, { quiet: true, ...traits });

export const checksum = <F>(traits: FieldTraits<F> = {}): BitsField<F> => uint(16, { hex: true, ...traits });

export function flag<F>(traits: FieldTraits<F> = {}): BitsField<F> {
  return {
    bits: 1,
    initial: false,
    quiet: true,
    encode(value, path) {
      if (typeof value !== 'boolean') throw invalid(path, 'true or false', value);
      return Number(value);
    },
    decode: (wire) => wire === 1,
    ...traits,
  };
}

/** A number of bytes that the wire holds in larger units, not counting the first `base` bytes. */
export function scaled<F>(bits: number, unit: number, traits: FieldTraits<F>, base = 0): BitsField<F> {
  const max = base + (2 ** bits - 1) * unit;
  return {
    bits,
    initial: base,
    encode(value, path) {
      if (typeof value !== 'number' || value < base || value > max || value % unit !== 0) {
        throw invalid(path, `a number of bytes from ${base} to ${max} that is a multiple of ${unit}`, value);
      }
      return (value - base) / unit;
    },
    decode: (wire) => base + wire * unit,
    ...traits,
  };
}

export function opaque<F>(size: BytesField<F>['size']): BytesField<F> {
  return { size, initial: new Uint8Array(0), quiet: true, encode: bytesOf, decode: copyOf };
}

/**
 * A list, such as options. Its bytes may be given instead, and are what it reads as
 * when the list would not give the same bytes again, so that dissecting loses nothing.
 */
export function list<F>(
  size: BytesField<F>['size'],
  format: { write(items: unknown[], path: string): Uint8Array; read(wire: Uint8Array): unknown[] | undefined },
  traits: FieldTraits<F> = {},
): BytesField<F> {
  return {
    size,
    initial: [],
    quiet: true,
    encode: (value, path) => (isBytes(value) ? value : format.write(listOfItems(value, path), path)),
    decode(wire) {
      const items = format.read(wire);
      return items && sameBytes(format.write(items, ''), wire) ? items : copyOf(wire);
    },
    ...traits,
  };
}

interface AddressFormat {
  size: number;
  wanted: string;
  parse(text: string): number[] | undefined;
  print(wire: Uint8Array): string;
}

function address({ size, wanted, parse, print }: AddressFormat): <F>(initial: string) => BytesField<F> {
  return (initial) => ({
    initial,
    size: () => size,
    encode(value, path) {
      const parsed = typeof value === 'string' ? parse(value) : undefined;
      if (!parsed) throw invalid(path, wanted, value);
      return Uint8Array.from(parsed);
    },
    decode: print,
  });
}

export const macAddress = address({
  size: 6,
  wanted: "a MAC address such as '02:00:00:00:00:01'",
  parse: (text) =>
    /^[\da-f]{2}([:-][\da-f]{2}){5}$/i.test(text) ? text.split(/[:-]/).map((pair) => parseInt(pair, 16)) : undefined,
  print: (wire) => hexOf(wire, ':'),
});

// Node decides what is a valid address, because ipaddr.js also takes '10.1' and octal, which in a test are typing errors.
export const ipv4Address = address({
  size: 4,
  wanted: "an IPv4 address such as '10.0.0.1'",
  parse: (text) => (isIPv4(text) ? text.split('.').map(Number) : undefined),
  print: (wire) => wire.join('.'),
});

export const ipv6Address = address({
  size: 16,
  wanted: "an IPv6 address such as '2001:db8::1'",
  parse(text) {
    if (!isIPv6(text) || text.includes('%')) return undefined;
    // ipaddr.js would read '::10.0.0.1' as '::ffff:10.0.0.1', so it does not get to see the dotted part.
    const dotted = /[^:]*\..*$/.exec(text)?.[0];
    if (!dotted) return ipaddr.IPv6.parse(text).toByteArray();
    const start = ipaddr.IPv6.parse(`${text.slice(0, -dotted.length)}0:0`).toByteArray();
    return [...start.slice(0, 12), ...dotted.split('.').map(Number)];
  },
  print(wire) {
    const parsed = ipaddr.fromByteArray([...wire]) as ipaddr.IPv6;
    return parsed.isIPv4MappedAddress() ? `::ffff:${wire.subarray(12).join('.')}` : parsed.toRFC5952String();
  },
});
