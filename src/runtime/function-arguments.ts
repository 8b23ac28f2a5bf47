/** The arguments of one call from the test: as bytes before it, and back into the test's objects after. */
import { box, isBoxed, unbox } from '../mock/recorded.js';
import { CHAR, arrayOf, unsigned } from '../object/ctype.js';
import type { CType, Member } from '../object/ctype.js';
import { isEndName } from '../rewrite/call/callee.js';
import type { CallShape, Callee, CalleeParameter, PointerForm } from '../rewrite/call/caller.js';
import { isBytes, toHex, viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { refuse } from '../values/accept.js';
import { decode } from '../values/decode.js';
import { encode } from '../values/encode.js';
import { MadeUp } from '../values/made-up.js';
import { encodeText } from '../values/text.js';
import { isRecord } from '../values/value.js';
import type { Value } from '../values/value.js';
import { BpfMap } from './map.js';
import type { RunInput, RunResult } from './run/common/types.js';

/** Turns an address into a value, if it lies in the packet. */
export type PacketReader = (address: bigint, target: CType) => Value | undefined;

/** The pointers directly inside a pointee. A pointer to a pointer has one, named `value`. */
function pointersIn(type: CType): readonly Member[] {
  if (type.kind === 'pointer') return [{ name: 'value', type, offset: 0 }];
  return type.kind === 'struct' ? type.members.filter((member) => member.type.kind === 'pointer') : [];
}

/** What the pointer points to when it is given this value: a pointer to one thing may be given a run of them. */
function extentOf(pointee: CType, value: unknown): CType {
  if (typeof value === 'string' && (pointee.size === 0 || pointee.name === 'char'))
    return arrayOf(CHAR, encodeText(value).length + 1);
  if (isBytes(value) && (pointee.size <= 1 || value.length > pointee.size)) return arrayOf(unsigned(1), value.length);
  return Array.isArray(value) && pointee.kind !== 'array' && pointee.size > 0
    ? arrayOf(pointee, value.length)
    : pointee;
}

const contains = (whole: Uint8Array, part: Uint8Array): boolean =>
  whole.buffer === part.buffer &&
  part.byteOffset >= whole.byteOffset &&
  part.byteOffset + part.length <= whole.byteOffset + whole.length;

/** The call's packet: the longest of the byte arrays that must lie in it, or of those that hold them. */
function packetAmong({ parameters, packetContext }: Callee, values: readonly unknown[]): Uint8Array | undefined {
  if (!packetContext) return undefined;
  const inside = parameters
    .flatMap(({ role, compared, frame, pointee }, index): unknown[] => {
      const value = values[index];
      if (role === 'context') return isRecord(value) ? [value.data] : [];
      if (frame !== undefined && isRecord(value)) return pointersIn(pointee!).map(({ name }) => value[name]);
      return role === 'data' || compared || frame !== undefined ? [value] : [];
    })
    .filter(isBytes);
  const holders = values.filter(isBytes).filter((whole) => inside.some((part) => contains(whole, part)));
  return [...inside, ...holders].sort((a, b) => b.length - a.length)[0];
}

export class CallArguments {
  /** By parameter. */
  readonly bytes: (Uint8Array | undefined)[] = [];
  packet: Uint8Array | undefined;
  context: RunInput | undefined;
  readonly #callee: Callee;
  readonly #values: readonly unknown[];
  readonly #extents: (CType | undefined)[] = [];
  readonly #forms: PointerForm[] = [];
  readonly #cursors: CallShape['cursors'][number][] = [];
  #checked = 0;

  constructor(callee: Callee, values: readonly unknown[]) {
    this.#callee = callee;
    this.#values = values;
    this.packet = packetAmong(callee, values);
    callee.parameters.forEach((parameter, index) => this.#take(parameter, index, values[index]));
    while (this.#forms.at(-1) === 'memory') this.#forms.pop();
  }

  get shape(): CallShape {
    return { forms: this.#forms, cursors: this.#cursors, checked: this.#checked };
  }

  /** The shape of this very call, for a function that the verifier accepts only when it knows the arguments. */
  get exactShape(): CallShape {
    const known = ({ role, frame }: CalleeParameter, index: number): string =>
      (role === 'scalar' || frame !== undefined) && this.bytes[index] ? toHex(this.bytes[index]) : '';
    return { ...this.shape, checked: this.packet?.length ?? 0, constants: this.#callee.parameters.map(known) };
  }

  /** Where in the packet a pointer that is given this value points. */
  #offsetOf(name: string, value: unknown): number {
    if (!isBytes(value))
      refuse(
        name,
        value,
        "is no Uint8Array. This pointer is checked against the packet's end, so it takes a packet, or a subarray of one.",
      );
    if (!contains(this.packet!, value))
      refuse(name, value, 'is a second packet, and a call has only one. Give a subarray of the first.');
    return value.byteOffset - this.packet!.byteOffset;
  }

  #isInPacket(value: unknown): boolean {
    return this.packet !== undefined && isBytes(value) && contains(this.packet, value);
  }

  #take(parameter: CalleeParameter, index: number, value: unknown): void {
    const { name, type, role, pointee } = parameter;
    this.#forms[index] = 'memory';
    if (role === 'scalar') this.bytes[index] = encode(type, value, name);
    else if (role === 'end') {
      if (value !== null)
        refuse(name, value, 'is not null, which data_end takes: the packet goes in the pointer before it.');
    } else if (
      role === 'data' ||
      (role === 'pointer' &&
        value !== null &&
        parameter.frame === undefined &&
        (parameter.compared || this.#isInPacket(value)))
    ) {
      const offset = this.#offsetOf(name, value);
      if (offset > 0 || role !== 'data') this.#forms[index] = `packet:${offset}`;
      // Whoever has a typed pointer may have checked that the header is there.
      const end = offset + pointee!.size;
      if (pointee!.size > 1 && end <= this.packet!.length) this.#checked = Math.max(this.#checked, end);
    } else if (role === 'context' || (pointee!.size === 0 && isRecord(value) && /^(ctx|skb)$/.test(name))) {
      if (!isRecord(value)) refuse(name, value, 'is not what run() takes, such as {} or { data, ctx }.');
      if (role !== 'context') this.#forms[index] = 'context';
      if (this.packet && isBytes(value.data) && value.data !== this.packet) this.#offsetOf(`${name}.data`, value.data);
      this.context = value;
    } else if (role === 'copy') this.#takePointee(parameter, index, value);
    else if (value === null) this.#forms[index] = 'null';
    else if (value instanceof BpfMap) {
      if (!BpfMap.isDeclared(value))
        throw new EbpftestError(
          'ERR_ARGUMENT',
          `${name} takes a map that the C declares, and ${value.name} was created by the test.`,
        );
      this.#forms[index] = `map:${value.name}`;
    } else if (value instanceof MadeUp || (typeof value === 'bigint' && !isBoxed(pointee!))) {
      this.#forms[index] = 'number';
      this.bytes[index] = encode(type, value, name);
    } else this.#takePointee(parameter, index, value);
  }

  #takePointee({ name, pointee, frame, room }: CalleeParameter, index: number, given: unknown): void {
    const value =
      frame !== undefined && this.#callee.packetContext ? this.#withoutCursors(name, pointee!, index, given) : given;
    const extent = frame === undefined ? extentOf(pointee!, value) : pointee!;
    if (
      typeof given === 'object' &&
      this.#values.indexOf(given) < index &&
      this.#callee.parameters[index]!.role === 'pointer'
    ) {
      refuse(name, given, 'is given for two pointers, and each would get a copy of its own. Give two objects.');
    }
    if (extent.kind === 'void')
      refuse(
        name,
        value,
        `cannot stand behind a ${pointee!.name} pointer. Give a Uint8Array, a string, a map or null.`,
      );
    if (extent.size > room) refuse(name, value, `takes ${extent.size} bytes, and there is room for ${room}.`);
    const empty = isBoxed(extent) && isRecord(value) && Object.keys(value).length === 0;
    this.#extents[index] = extent;
    this.bytes[index] = encode(extent, empty ? 0 : unbox(extent, value), name);
  }

  /** Notes the pointers that are to point into the packet, and gives the rest of the value. */
  #withoutCursors(name: string, pointee: CType, index: number, given: unknown): unknown {
    const pointers = pointersIn(pointee);
    const start = pointers.find((pointer) => !isEndName(pointer.name));
    const fields = isBytes(given) && start ? { [start.name]: given } : given;
    if (!isRecord(fields)) return given;
    const rest = { ...fields };
    for (const { name: field, offset } of pointers) {
      if (!isBytes(fields[field]) && !isEndName(field)) continue;
      this.#cursors.push([index, offset, isEndName(field) ? 'end' : this.#offsetOf(`${name}.${field}`, fields[field])]);
      delete rest[field];
    }
    return rest;
  }

  /** `after` holds the bytes that now stand behind each parameter, and `packet` the packet's. */
  update(after: readonly Uint8Array[], outcome: RunResult, packet: Uint8Array, inPacket: PacketReader): void {
    if (this.packet?.length === packet.length && this.packet !== this.context?.data) this.packet.set(packet);
    if (this.context && !Object.isFrozen(this.context)) {
      Object.assign(this.context, { ctx: outcome.ctx }, outcome.data.length > 0 && { data: outcome.data });
    }
    this.#callee.parameters.forEach(({ type, frame }, index) => {
      const [given, extent, bytes] = [this.#values[index], this.#extents[index], after[index]!];
      if (!extent || type.kind !== 'pointer' || type.toConst || typeof given !== 'object' || this.#isInPacket(given))
        return;
      if (isBytes(given)) return given.set(bytes.subarray(0, given.length));
      const value = box(extent, decode(extent, bytes)) as Record<string, Value>;
      for (const { name, type, offset } of frame === undefined ? [] : pointersIn(extent)) {
        const address = viewOf(bytes).getBigUint64(offset, true);
        if (isEndName(name) && this.packet) value[name] = null;
        else value[name] = (type.kind === 'pointer' ? inPacket(address, type.target()) : undefined) ?? address;
      }
      Object.assign(given as object, value);
    });
  }
}
