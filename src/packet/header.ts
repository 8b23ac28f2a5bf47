/** One header, between its fields and its bytes. */
import { readBits, writeBits } from './bytes.js';
import { PacketError, fromCaller, recordOf } from './errors.js';
import type { HeaderName, Protocol, Values, Wire } from './layer.js';

/** What a layer's function returns: plain data, with only the fields that were given. */
export type Given<Name extends HeaderName, F> = { layer: Name } & Partial<F>;

export interface Header {
  values: Values;
  wire: Wire;
  size: number;
}

/** The given fields, each checked. One that is `undefined` counts as not given. */
export function checkedFields(protocol: Protocol, fields: unknown, label: string): Values {
  const { layer, ...rest } = recordOf(fields, [...Object.keys(protocol.fields), 'layer'], label);
  if (layer !== undefined && layer !== protocol.name) {
    throw new PacketError(`${label} was given the fields of another layer. Layers go side by side in packet().`);
  }
  const given = Object.entries(rest).filter(([, value]) => value !== undefined);
  for (const [name, value] of given) protocol.fields[name]!.encode(value, `${label}.${name}`);
  return Object.fromEntries(given);
}

/** The function that users call to make a layer of this protocol. */
export function layerFunction<Name extends HeaderName, F>(
  protocol: Protocol<F>,
): (fields?: Partial<F>) => Given<Name, F> {
  return function make(fields = {}): Given<Name, F> {
    const given = fromCaller(make, () => checkedFields(protocol as unknown as Protocol, fields, protocol.name));
    return { layer: protocol.name, ...given } as Given<Name, F>;
  };
}

/** Every field but the lengths and the checksum, which have to wait for the body. */
export function planHeader(protocol: Protocol, given: Values, inner: HeaderName | undefined, label: string): Header {
  const values: Values = {};
  const wire: Wire = {};
  let bits = 0;
  for (const [name, field] of Object.entries(protocol.fields)) {
    const path = `${label}.${name}`;
    if (field.only && !field.only.holds(values)) {
      if (name in given) throw new PacketError(`${path} is in the header only if ${field.only.if}.`);
      continue;
    }
    values[name] = given[name] ?? field.infer?.({ given, inner, path }) ?? field.initial;
    wire[name] = field.encode(values[name], path);
    bits += 'bits' in field ? field.bits : (wire[name] as Uint8Array).length * 8;
  }
  return { values, wire, size: bits / 8 };
}

export function writeHeader(protocol: Protocol, wire: Wire, target: Uint8Array): void {
  let position = 0;
  for (const [name, field] of Object.entries(protocol.fields)) {
    const value = wire[name];
    if (value === undefined) continue;
    if ('bits' in field) writeBits(target, position, field.bits, value as number);
    else target.set(value as Uint8Array, position / 8);
    position += 'bits' in field ? field.bits : (value as Uint8Array).length * 8;
  }
}

/** The header that `bytes` start with or, if they end too soon, the name of the field that is cut. */
export function readHeader(protocol: Protocol, bytes: Uint8Array): Header | string {
  const values: Values = {};
  const wire: Wire = {};
  let position = 0;
  for (const [name, field] of Object.entries(protocol.fields)) {
    if (field.only && !field.only.holds(values)) continue;
    const bits = 'bits' in field ? field.bits : Math.max(0, field.size(values, bytes.subarray(position / 8))) * 8;
    if (position + bits > bytes.length * 8) return name;
    if ('bits' in field) values[name] = field.decode((wire[name] = readBits(bytes, position, bits)));
    else values[name] = field.decode((wire[name] = bytes.subarray(position / 8, (position + bits) / 8)));
    position += bits;
  }
  return { values, wire, size: position / 8 };
}
