/** The arguments of one call from the test: as bytes before it, and back into the test's objects after. */
import { box, isBoxed, unbox } from '../mock/recorded.js';
import { CHAR, arrayOf, unsigned } from '../object/ctype.js';
import type { CType, Member } from '../object/ctype.js';
import { isEndName } from '../rewrite/callee.js';
import type { CallShape, Callee, CalleeParameter, PointerForm } from '../rewrite/caller.js';
import { isBytes, toHex, viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { refuse } from '../values/accept.js';
import { decode } from '../values/decode.js';
import { encode } from '../values/encode.js';
import { MadeUp } from '../values/made-up.js';
import { encodeText } from '../values/text.js';
import { isRecord } from '../values/value.js';
import type { Value } from '../values/value.js';
import { BpfMap } from './maps/map.js';
import type { RunInput, RunResult } from './run.js';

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
    callee.parameters.forEach((parameter, index) => this.#take(parameter, index, values[index]));
    while (this.#forms.at(-1) === 'memory') this.#forms.pop();
    if (this.packet && this.context?.data)
      throw new EbpftestError('it is given a packet twice: as an argument, and in its context.');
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

  #usePacket(name: string, value: unknown): void {
    if (!isBytes(value)) refuse(name, value, "is no Uint8Array, which the packet's start takes.");
    if (this.packet && this.packet !== value) refuse(name, value, 'is a second packet, and a call has only one.');
    this.packet = value;
  }

  #take(parameter: CalleeParameter, index: number, value: unknown): void {
    const { name, type, role, pointee } = parameter;
    this.#forms[index] = 'memory';
    if (role === 'scalar') this.bytes[index] = encode(type, value, name);
    else if (role === 'end') {
      if (value !== null)
        refuse(name, value, 'is not null, which data_end takes: the packet goes in the pointer before it.');
    } else if (role === 'data') {
      this.#usePacket(name, value);
      // Whoever has a typed pointer may have checked that the header is there.
      if (pointee!.size > 1 && pointee!.size <= this.packet!.length) this.#checked = pointee!.size;
    } else if (role === 'context' || (pointee!.size === 0 && isRecord(value) && /^(ctx|skb)$/.test(name))) {
      if (!isRecord(value)) refuse(name, value, 'is not what run() takes, such as {} or { data, ctx }.');
      if (role !== 'context') this.#forms[index] = 'context';
      this.context = value;
    } else if (role === 'copy') this.#takePointee(parameter, index, value);
    else if (value === null) this.#forms[index] = 'null';
    else if (value instanceof BpfMap) {
      if (!BpfMap.isDeclared(value))
        throw new EbpftestError(`${name} takes a map that the C declares, and ${value.name} was created by the test.`);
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
      if (isBytes(fields[field])) this.#usePacket(`${name}.${field}`, fields[field]);
      else if (!isEndName(field)) continue;
      this.#cursors.push([index, offset, isEndName(field) ? 'end' : 'data']);
      delete rest[field];
    }
    return rest;
  }

  /** `after` holds the bytes that now stand behind each parameter, and `packet` the packet's. */
  update(after: readonly Uint8Array[], outcome: RunResult, packet: Uint8Array, inPacket: PacketReader): void {
    if (this.packet?.length === packet.length) this.packet.set(packet);
    if (this.context && !Object.isFrozen(this.context)) {
      Object.assign(
        this.context,
        { ctx: outcome.ctx },
        !this.packet && outcome.data.length > 0 && { data: outcome.data },
      );
    }
    this.#callee.parameters.forEach(({ type, frame }, index) => {
      const [given, extent, bytes] = [this.#values[index], this.#extents[index], after[index]!];
      if (!extent || type.kind !== 'pointer' || type.toConst || typeof given !== 'object' || given === this.packet)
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
