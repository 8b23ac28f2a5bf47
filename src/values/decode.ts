/** Turns the bytes of a C value into a JavaScript value. */
import { isByteArray, isText } from '../object/ctype.js';
import type { ArrayType, CType, IntegerType, Member, StructType } from '../object/ctype.js';
import { viewOf } from '../support/bytes.js';
import { getOrCreate } from '../support/memo.js';
import { isNarrow, readInteger } from './integer.js';
import type { Bits } from './integer.js';
import { rememberTextBytes } from './text-bytes.js';
import { decodeText } from './text.js';
import type { Value } from './value.js';

/** Reads the value that starts at a byte of the view. The result shares no memory with it. */
export type Decoder = (view: DataView, at: number) => Value;

const windowOf = (view: DataView, at: number, size: number): Uint8Array =>
  new Uint8Array(view.buffer, view.byteOffset + at, size);

function integerDecoder(type: IntegerType, bits?: Bits): Decoder {
  const { size, signed } = type;
  const little = !type.bigEndian;
  if (type.bool) return (view, at) => readInteger(view, at, type, bits) !== 0n;
  if (!bits) {
    if (size === 1) return signed ? (view, at) => view.getInt8(at) : (view, at) => view.getUint8(at);
    if (size === 2) return signed ? (view, at) => view.getInt16(at, little) : (view, at) => view.getUint16(at, little);
    if (size === 4) return signed ? (view, at) => view.getInt32(at, little) : (view, at) => view.getUint32(at, little);
    if (size === 8 && !type.enumerators) {
      return signed ? (view, at) => view.getBigInt64(at, little) : (view, at) => view.getBigUint64(at, little);
    }
  }
  return (view, at) => {
    const value = readInteger(view, at, type, bits);
    return isNarrow(type, bits) || (type.enumerators && Number.isSafeInteger(Number(value))) ? Number(value) : value;
  };
}

/** Makes the struct or array that `decoder` gives remember the bytes of these `char[N]` members. */
function keepingTextBytes(decoder: Decoder, texts: readonly Member[]): Decoder {
  if (texts.length === 0) return decoder;
  return (view, at) => {
    const bytes = new Map<string, Uint8Array>();
    for (const { name, type, offset } of texts) bytes.set(name, windowOf(view, at + offset, type.size).slice());
    return rememberTextBytes(decoder(view, at) as Value & object, bytes);
  };
}

function arrayDecoder(type: ArrayType): Decoder {
  const { size, length, element } = type;
  if (isText(type)) return (view, at) => decodeText(windowOf(view, at, size));
  if (isByteArray(type)) return (view, at) => windowOf(view, at, size).slice();
  const decodeElement = decoderOf(element);
  const decodeItems: Decoder = (view, at) => {
    const items: Value[] = [];
    for (let i = 0; i < length; i++) items.push(decodeElement(view, at + i * element.size));
    return items;
  };
  if (!isText(element)) return decodeItems;
  return keepingTextBytes(
    decodeItems,
    Array.from({ length }, (_, i) => ({ name: String(i), type: element, offset: i * element.size })),
  );
}

/** An object literal of fixed shape is many times faster to make than one filled key by key. */
function structDecoder({ members }: StructType): Decoder {
  const fields = members.map(({ name, offset }, i) => {
    const key = name === '__proto__' ? '["__proto__"]' : JSON.stringify(name);
    return `${key}: read[${i}](view, at + ${offset})`;
  });
  const make = new Function('read', `return (view, at) => ({ ${fields.join(', ')} });`);
  return keepingTextBytes(
    make(members.map(memberDecoder)) as Decoder,
    members.filter(({ type }) => isText(type)),
  );
}

function makeDecoder(type: CType): Decoder {
  switch (type.kind) {
    case 'integer':
      return integerDecoder(type);
    case 'pointer':
      return (view, at) => view.getBigUint64(at, true);
    case 'float':
      return (view, at) => (type.size === 4 ? view.getFloat32(at, true) : view.getFloat64(at, true));
    case 'array':
      return arrayDecoder(type);
    case 'struct':
      return structDecoder(type);
    default:
      return (view, at) => windowOf(view, at, type.size).slice();
  }
}

const decoders = new WeakMap<CType, Decoder>();

export function decoderOf(type: CType): Decoder {
  return getOrCreate(decoders, type, () => makeDecoder(type));
}

/** The caller adds the member's offset. */
export function memberDecoder({ type, bits }: Pick<Member, 'type' | 'bits'>): Decoder {
  return bits && type.kind === 'integer' ? integerDecoder(type, bits) : decoderOf(type);
}

export function decode(type: CType, bytes: Uint8Array): Value {
  return decoderOf(type)(viewOf(bytes), 0);
}
