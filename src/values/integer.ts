/** Integers of any width and at any bit, as bigints. */
import type { IntegerType, Member } from '../object/ctype.js';

export type Bits = Member['bits'];

const widthOf = (type: IntegerType, bits?: Bits): number => bits?.width ?? type.size * 8;

/** Whether it reads as a `number`. A bit field does as long as a number can hold it. */
export const isNarrow = (type: IntegerType, bits?: Bits): boolean => (bits ? bits.width <= 53 : type.size <= 4);

function lengthOf(type: IntegerType, bits: Bits): number {
  return bits ? Math.ceil((bits.start + bits.width) / 8) : type.size;
}

function byteAt(type: IntegerType, bits: Bits, index: number): number {
  return type.bigEndian && !bits ? type.size - 1 - index : index;
}

export function readInteger(view: DataView, at: number, type: IntegerType, bits?: Bits): bigint {
  let raw = 0n;
  for (let i = lengthOf(type, bits) - 1; i >= 0; i--)
    raw = (raw << 8n) | BigInt(view.getUint8(at + byteAt(type, bits, i)));
  raw >>= BigInt(bits?.start ?? 0);
  return type.signed ? BigInt.asIntN(widthOf(type, bits), raw) : BigInt.asUintN(widthOf(type, bits), raw);
}

/** Leaves the bits around a bit field as they are. */
export function writeInteger(bytes: Uint8Array, at: number, type: IntegerType, value: bigint, bits?: Bits): void {
  const shift = BigInt(bits?.start ?? 0);
  let mask = BigInt.asUintN(widthOf(type, bits), -1n) << shift;
  let raw = (value << shift) & mask;
  for (let i = 0; i < lengthOf(type, bits); i++, raw >>= 8n, mask >>= 8n) {
    const index = at + byteAt(type, bits, i);
    bytes[index] = (bytes[index]! & ~Number(mask & 255n)) | Number(raw & 255n);
  }
}

export function rangeOf(type: IntegerType, bits?: Bits): [min: bigint, max: bigint] {
  if (type.bool) return [0n, 1n];
  const span = 1n << BigInt(widthOf(type, bits));
  return type.signed ? [-span / 2n, span / 2n - 1n] : [0n, span - 1n];
}
