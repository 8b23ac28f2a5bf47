/** Bits, bytes and hex text, and the limits on a packet. */
import { isBytes } from '../support/bytes.js';
import { invalid } from './errors.js';

/** The most that Wireshark and libpcap accept in one Ethernet frame. */
export const MAX_PACKET_BYTES = 262_144;
export const MAX_LAYERS = 1024;

export const NO_BYTES = new Uint8Array(0);

export function bytesOf(value: unknown, path: string): Uint8Array {
  if (!isBytes(value)) throw invalid(path, 'a Uint8Array', value);
  return value;
}

export const hexOf = (bytes: Uint8Array, separator = ''): string =>
  Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join(separator);

export const hexNumber = (value: number, bits: number): string =>
  `0x${value.toString(16).padStart(Math.ceil(bits / 4), '0')}`;

export const count = (n: number, noun: string): string => `${n.toLocaleString('en-US')} ${noun}${n === 1 ? '' : 's'}`;

export function concat(parts: readonly ArrayLike<number>[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

/** How many bytes bring `size` up to a multiple of `unit`. */
export const shortfall = (size: number, unit: number): number => (unit - (size % unit)) % unit;

/** Up to 32 bits in network order, from any bit position. */
export function readBits(bytes: Uint8Array, position: number, bits: number): number {
  const end = position + bits;
  let value = 0;
  for (let i = position >> 3; i * 8 < end; i++) value = value * 256 + bytes[i]!;
  return Math.floor(value / 2 ** shortfall(end, 8)) % 2 ** bits;
}

/** The bits must be zero beforehand. */
export function writeBits(bytes: Uint8Array, position: number, bits: number, value: number): void {
  const end = position + bits;
  let rest = value * 2 ** shortfall(end, 8);
  for (let i = (end - 1) >> 3; rest > 0; i--, rest = Math.floor(rest / 256)) bytes[i]! |= rest % 256;
}

export function bigEndian(value: number, size: number): Uint8Array {
  const bytes = new Uint8Array(size);
  writeBits(bytes, 0, size * 8, value);
  return bytes;
}
