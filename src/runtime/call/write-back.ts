/** After a call: puts what the function wrote into the test's own objects. */
import { box, isBoxed, unbox } from '../../mock/recorded.js';
import type { CType } from '../../object/ctype.js';
import { LEAD, Report } from '../../rewrite/call/caller.js';
import type { CallShape } from '../../rewrite/call/caller.js';
import { copyOf, isBytes, sameBytes, viewOf } from '../../support/bytes.js';
import { decode } from '../../values/decode.js';
import { encode } from '../../values/encode.js';
import { copyTextBytes } from '../../values/text-bytes.js';
import { isRecord } from '../../values/value.js';
import type { RunResult } from '../run/common/types.js';
import type { Area } from './area.js';
import type { CallArguments } from './arguments.js';
import { bytesFrom, headers } from './blocks.js';
import type { Link, Place } from './blocks.js';

type Fields = Record<string | number, unknown>;

export class WriteBack {
  readonly #args: CallArguments;
  readonly #area: Area;
  readonly #shape: CallShape;
  /** The area as the call left it. */
  readonly #after: Uint8Array;
  readonly #outcome: RunResult;
  /** The byte array that holds the packet from now on. */
  readonly #packet: Uint8Array;

  constructor(args: CallArguments, area: Area, shape: CallShape, after: Uint8Array, outcome: RunResult) {
    this.#args = args;
    this.#area = area;
    this.#shape = shape;
    this.#after = after;
    this.#outcome = outcome;
    const data = outcome.data.subarray(shape.lead ? LEAD : 0);
    const inPlace = args.packet?.length === data.length && args.packet !== args.context?.data;
    if (inPlace) args.packet!.set(data);
    this.#packet = inPlace && !args.context ? args.packet! : data;
  }

  #word(offset: number): bigint {
    return viewOf(this.#after).getBigUint64(offset, true);
  }

  #addressOf({ block, offset }: Place): bigint {
    const area = this.#area.offsets.get(block)!;
    const frame = this.#shape.frames.find((one) => one.area === area)?.frame;
    return frame === undefined
      ? this.#word(Report.AREA) + BigInt(area + offset)
      : this.#word(Report.FRAME) + BigInt(frame + offset);
  }

  #bytesAt({ block, offset }: Place, size: number): Uint8Array {
    const start = this.#area.offsets.get(block)! + offset;
    return this.#after.subarray(start, start + size);
  }

  update(): void {
    const { ctx, data } = this.#outcome;
    const { contexts, blocks, parts, pointedInto } = this.#args;
    for (const context of [...contexts].filter((one) => !Object.isFrozen(one)))
      Object.assign(context, this.#args.isBare(context) ? ctx : { ctx }, data.length > 0 && { data });
    // Byte arrays come first, since the headers that pointers read as are taken from them.
    for (const block of blocks)
      if (block.writable && isBytes(block.given))
        block.given.set(this.#bytesAt({ block, offset: 0 }, block.given.length));
    for (const member of [...pointedInto].filter(isBytes))
      if (parts.get(member)!.block.writable) member.set(this.#bytesAt(parts.get(member)!, member.length));
    for (const block of blocks) {
      const { type, given, writable } = block;
      if (!writable || typeof given !== 'object' || isBytes(given)) continue;
      const place = { block, offset: 0 };
      const value = this.#merge(place, type, decode(type, this.#bytesAt(place, type.size)), unbox(type, given));
      if (isBoxed(type) && isRecord(given) && !Object.isFrozen(given)) Object.assign(given, box(type, value as never));
    }
  }

  /**
   * What a member is after the call. It is a new value, since the test may have put one constant in two members. The
   * exception is what a pointer leads to, which is updated in place.
   */
  #merge(place: Place, type: CType, decoded: unknown, given: unknown): unknown {
    const { block, offset } = place;
    if (type.kind === 'pointer') return this.pointerValue(decoded as bigint, type.target(), block.links.get(offset));
    if (isBytes(given)) {
      const bytes = this.#bytesAt(place, type.size);
      const isAll = sameBytes(bytes.subarray(0, given.length), given) && !bytes.subarray(given.length).some(Boolean);
      return isAll ? given : copyOf(bytes);
    }
    if (typeof decoded !== 'object' || isBytes(decoded)) {
      // An array of bytes reads as a Uint8Array or a string, also where it was given as an array of numbers.
      if (given === block.given && Array.isArray(given)) Object.assign(given, this.#numbersOf(place, type));
      return decoded;
    }
    const [value, own] = [decoded as Fields, (typeof given === 'object' && given !== null ? given : {}) as Fields];
    const mergeAt = (key: string | number, type: CType, at: number): void => {
      if (type.kind !== 'integer') value[key] = this.#merge({ block, offset: offset + at }, type, value[key], own[key]);
    };
    if (type.kind === 'struct') for (const member of type.members) mergeAt(member.name, member.type, member.offset);
    else if (type.kind === 'array')
      for (let i = 0; i < type.length; i++) mergeAt(i, type.element, i * type.element.size);
    const inPlace = given === own && (given === block.given || this.#args.pointedInto.has(given));
    return inPlace && !Object.isFrozen(own) ? copyTextBytes(value, Object.assign(own, value)) : value;
  }

  #numbersOf(place: Place, type: CType): unknown[] {
    if (type.kind !== 'array') return [];
    return Array.from(this.#bytesAt(place, type.size), (byte) => decode(type.element, Uint8Array.of(byte)));
  }

  /** The rest of the packet, or of a byte array of the test's, from this address on. */
  #restAt(address: bigint): Uint8Array | undefined {
    const [start, end] = [this.#word(Report.DATA), this.#word(Report.DATA_END)];
    if (start !== 0n && address >= start && address <= end)
      return bytesFrom(this.#packet, Math.min(Number(address - start), this.#packet.length));
    const wholes = this.#args.blocks.map((block): [unknown, Place] => [block.given, { block, offset: 0 }]);
    for (const [given, place] of [...wholes, ...this.#args.parts]) {
      if (!isBytes(given) || (place.block.given !== given && !this.#args.pointedInto.has(given))) continue;
      const distance = address - this.#addressOf(place);
      if (distance >= 0n && distance <= given.length) return bytesFrom(given, Number(distance));
    }
    return undefined;
  }

  #isAsGiven(address: bigint, link: Link): boolean {
    const { target } = link;
    if (target.is === 'block') return address === this.#addressOf(target);
    if (target.is === 'number') return address === target.value && typeof link.given === 'object';
    return this.#area.notes.has(link) && address === this.#word(this.#area.notes.get(link)!);
  }

  /** A pointer as the test sees it: as something that the test gave if it points there, and otherwise as its address. */
  pointerValue(address: bigint, pointee: CType, link?: Link): unknown {
    if (address === 0n) return address;
    if (link?.pointer.role === 'end' && address === this.#word(Report.DATA_END)) return null;
    if (link && this.#isAsGiven(address, link)) return link.given ?? null;
    const rest = this.#restAt(address);
    if (rest) return pointee.size > 1 && pointee.size <= rest.length ? headerAt(rest, pointee) : rest;
    const isThere = (other: Link): boolean => typeof other.given === 'object' && this.#isAsGiven(address, other);
    return this.#args.links.find(isThere)?.given ?? address;
  }
}

function headerAt(view: Uint8Array, type: CType): unknown {
  const header = decode(type, view);
  if (isRecord(header)) headers.set(header, { view, bytes: encode(type, header, type.name) });
  return header;
}
