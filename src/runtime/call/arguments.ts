/** Reads the values that a test gives to one call, and follows their pointers to any depth. */
import { UNKNOWN_USE } from '../../compile/passes/call/pointer-use.js';
import { isBoxed, unbox } from '../../mock/recorded.js';
import type { CType, PointerType, StructType } from '../../object/ctype.js';
import { isBytes, sameBytes, viewOf } from '../../support/bytes.js';
import { EbpftestError, withErrorContext } from '../../support/errors.js';
import { acceptFields, acceptItems, refuse } from '../../values/accept.js';
import { encode } from '../../values/encode.js';
import { MadeUp } from '../../values/made-up.js';
import { copyTextBytes } from '../../values/text-bytes.js';
import { isMatcher, isRecord } from '../../values/value.js';
import type { RunInput } from '../run/common/types.js';
import { isMadeUp } from '../run/made-up/made-up-type.js';
import { bytesFrom, headers } from './blocks.js';
import type { Block, Link, Part, Target } from './blocks.js';
import { packetAmong, placeByteArrays } from './byte-arrays.js';
import type { ByteLink } from './byte-arrays.js';
import type { Callee } from './callee.js';
import { extentOf, inferredPointee, isContextPointer, isRunInput, meansContext } from './pointee.js';
import type { Pointer } from './pointers.js';
import { Typed } from '../../values/typed.js';

/** A parameter's value: the bytes of a number, or a pointer. A value that is passed in memory is a pointer to a block. */
export type Argument = Uint8Array | Link;

/** Gives the name of a map of the collection's, and nothing for a value that is no map. */
export type MapNamer = (value: unknown, path: string) => string | undefined;

const NULL: Target = { is: 'null' };
const isAbsent = (value: unknown): boolean => value === null || value === undefined;
const plainPointer = (type: PointerType): Pointer => ({ type, use: UNKNOWN_USE, role: 'any' });

export class CallArguments {
  /** By parameter. One that is built into the function's entry has none. */
  readonly arguments: (Argument | undefined)[];
  readonly blocks: Block[] = [];
  readonly parts = new Map<object, Part>();
  /** The members that a pointer leads to or into. */
  readonly pointedInto = new Set<unknown>();
  /** The objects that stand for the context. */
  readonly contexts = new Set<RunInput>();
  readonly packet: Uint8Array | undefined;
  readonly #callee: Callee;
  readonly #mapNameOf: MapNamer;
  readonly #byteLinks: ByteLink[] = [];
  /** Pointers to objects. They wait, so that no chain is too long, and those without a type wait for all others. */
  readonly #waiting: { link: Link; onlyRead: boolean }[] = [];
  readonly #limits: [limit: Link, start: Link][] = [];
  /** Blocks that turned out to be members of others. */
  readonly #merged = new Map<Block, Part>();
  #lastBytes: Link | undefined;

  constructor(callee: Callee, values: readonly unknown[], mapNameOf: MapNamer) {
    this.#callee = callee;
    this.#mapNameOf = mapNameOf;
    this.arguments = values.map((value, index) => this.#argument(index, value));
    while (this.#waiting.length > 0) {
      const typed = this.#waiting.findIndex(({ link }) => link.pointer.type.target().size > 0);
      const { link, onlyRead } = this.#waiting.splice(Math.max(typed, 0), 1)[0]!;
      link.target = this.#objectTarget(link, onlyRead);
    }
    const { data } = this.context ?? {};
    this.packet = !callee.packetContext ? undefined : isBytes(data) ? data : packetAmong(this.#byteLinks);
    this.blocks.push(...placeByteArrays(this.#byteLinks, this.packet, this.parts, this.pointedInto));
    this.#finish();
  }

  /** Whether the test gave the context's own fields, as it may for a context that is made up, and not `{ ctx }`. */
  isBare(context: object): boolean {
    return isMadeUp(this.#callee.type) && !isRunInput(context) && !Object.hasOwn(context, 'ctx');
  }

  /** What the program is run with. */
  get context(): RunInput | undefined {
    const given = this.#givenContext;
    if (!given || !this.isBare(given)) return given;
    const { data, data_end: _, ...ctx } = given as Record<string, unknown>;
    return isBytes(data) ? { data, ctx } : { ctx: given };
  }

  /** Of several objects for the context, only one may say anything. */
  get #givenContext(): RunInput | undefined {
    return [...this.contexts].find((context) => Object.keys(context).length > 0) ?? [...this.contexts][0];
  }

  get links(): Link[] {
    const parameters = this.arguments.filter((one): one is Link => one !== undefined && !isBytes(one));
    return [...parameters, ...this.blocks.flatMap(({ links }) => [...links.values()])];
  }

  #argument(index: number, value: unknown): Argument | undefined {
    const { name, type, pointer, inMemory, onlyRead } = this.#callee.parameters[index]!;
    if (this.#callee.entries[0]!.constants[index] !== undefined) return undefined;
    if (value === undefined) refuse(name, value, `is no value of ${type.name}.`);
    if (pointer) return this.#link(name, pointer, value, false, onlyRead);
    if (!inMemory) return encode(type, value, name);
    const block = this.#block(name, type, value, { writable: false, zeroPadded: false }, undefined, false);
    const address: PointerType = { kind: 'pointer', name: type.name, size: 8, target: () => type, toConst: true };
    return { path: name, pointer: plainPointer(address), given: value, target: { is: 'block', block, offset: 0 } };
  }

  #link(path: string, pointer: Pointer, given: unknown, isMember: boolean, onlyRead = false): Link {
    const link: Link = { path, pointer, given, target: NULL };
    link.target = this.#target(link, isMember, onlyRead) ?? NULL;
    return link;
  }

  /** Gives nothing where the target is not known yet. */
  #target(link: Link, isMember: boolean, onlyRead: boolean): Target | undefined {
    const { path, pointer, given } = link;
    const { type, use, role, inner } = pointer;
    const pointee = type.target();
    const view = this.#viewOf(link, isMember);
    if (role === 'end' && !view) {
      if (!isAbsent(given) && given !== 0n) refuse(path, given, "is not null, which the packet's end takes.");
      if (this.#callee.packetContext) return { is: 'end' };
    }
    if (isAbsent(given) && (role === 'limit' || role === 'end') && this.#lastBytes)
      this.#limits.push([link, this.#lastBytes]);
    if (isAbsent(given) && inner?.role !== 'end') return NULL;
    const name = this.#mapNameOf(given, path);
    if (name !== undefined) return { is: 'map', name };
    const isAddress = typeof given === 'bigint' ? isMember || !isBoxed(pointee) : isMember && typeof given === 'number';
    if (isAddress || given instanceof MadeUp) {
      const value = viewOf(encode(type, given, path)).getBigUint64(0, true);
      if (value === 0n) return NULL;
      if (role !== 'packet') return { is: 'number', value };
    }
    if (use.maps.length > 0 && !use.other && use.types.length === 0)
      refuse(path, given, `is no map, which its callers pass. Give one, such as maps.${use.maps[0]}.`);
    if (use.arena && this.#callee.usesArena)
      refuse(path, given, 'is no bigint. The function uses the arena itself, so this pointer takes an address in it.');
    if (pointee.name === 'function')
      refuse(path, given, 'cannot stand here: only a parameter takes the name of a function, and only from a C file.');
    if (isContextPointer(pointer, this.#callee) && !isRecord(given))
      refuse(path, given, 'is not what run() takes, such as {} or { data, ctx }.');
    if (isRecord(given) && (isContextPointer(pointer, this.#callee) || meansContext(link, given))) {
      const other = this.#givenContext;
      if (other && other !== given && [other, given].every((one) => Object.keys(one).length > 0))
        refuse(path, given, 'is a second context, and a call has only one. Give the same object twice.');
      this.contexts.add(given);
      return { is: 'context' };
    }
    if (view && !this.#cursorIn(pointer, isMember)) {
      // An object does not show which members the function checks against the packet's end.
      const mayBeChecked = role === 'packet' || role === 'end' || (isMember && this.#callee.direct);
      this.#byteLinks.push({ link, view, onlyRead, mustBeInPacket: mayBeChecked && !!this.#callee.packetContext });
      this.#lastBytes = link;
    } else if (role === 'packet') {
      const cause = "This pointer is checked against the packet's end, so it takes a packet, or a subarray of one.";
      refuse(path, given, `is no Uint8Array. ${cause}`);
    } else this.#waiting.push({ link, onlyRead });
    return undefined;
  }

  /** The bytes that a pointer is given. A header that an earlier call read out of a packet stands for its place there. */
  #viewOf({ path, pointer, given }: Link, isMember: boolean): Uint8Array | undefined {
    if (ArrayBuffer.isView(given)) return isBytes(given) ? given : bytesFrom(given);
    const header = isRecord(given) && (isMember || pointer.role === 'packet') ? headers.get(given) : undefined;
    if (!header) return undefined;
    const bytes = encode(pointer.type.target(), given, path);
    if (!sameBytes(bytes, header.bytes)) header.view.set(bytes);
    return header.view;
  }

  /** Bytes that are given for a pointer to a pointer, or to a cursor, are meant for the member that this names. */
  #cursorIn({ type, inner }: Pointer, isMember: boolean): string | undefined {
    const pointee = type.target();
    if (inner) return 'value';
    if (pointee.kind !== 'struct' || isMember || !this.#callee.packetContext) return undefined;
    const roles = this.#callee.types.pointersIn(pointee).map((pointer) => pointer?.role);
    return pointee.members[roles.indexOf(roles.includes('packet') ? 'packet' : 'any')]?.name;
  }

  #objectTarget(link: Link, onlyRead: boolean): Target {
    const { path, pointer } = link;
    const { types, parameters } = this.#callee;
    const typed = link.given instanceof Typed ? link.given : undefined;
    const cursor = ArrayBuffer.isView(link.given) || link.given === null ? this.#cursorIn(pointer, false) : undefined;
    const given = cursor ? { [cursor]: link.given } : typed ? typed.value : link.given;
    const declared = types.layoutOf(
      typed ? withErrorContext(path, () => types.named(typed.type)) : pointer.type.target(),
    );
    const writable = !pointer.type.toConst;
    const part = typeof given === 'object' && given !== null ? this.parts.get(given) : undefined;
    if (part && (declared.size === 0 || part.type.size === extentOf(declared, given).size)) {
      this.pointedInto.add(given);
      part.block.writable ||= writable;
      return { is: 'block', block: part.block, offset: part.offset };
    }
    if (part?.block.given === given && part)
      refuse(path, given, `is also given for ${part.block.path}, which has another type. Give two objects.`);
    const pointee = declared.size > 0 || typeof given === 'string' ? declared : inferredPointee(link, this.#callee);
    // Zeros as guards would hide the commonest overrun of a string, which is a NUL one place too far.
    const isWritten = parameters.some(({ written }, index) => written && this.arguments[index] === link);
    const zeroPadded = types.isKernels(pointee) || (!isWritten && (onlyRead || !writable || typeof given === 'string'));
    const block = this.#block(path, extentOf(pointee, given), given, { writable, zeroPadded }, pointer.inner, true);
    return { is: 'block', block, offset: 0 };
  }

  /** With `shared`, other pointers that are given the value or a member of it point into this block. */
  #block(
    path: string,
    type: CType,
    given: unknown,
    access: Pick<Block, 'writable' | 'zeroPadded'>,
    inner: Pointer | undefined,
    shared: boolean,
  ): Block {
    const block: Block = { path, type, given, bytes: new Uint8Array(type.size), links: new Map(), ...access };
    this.blocks.push(block);
    /** Notes the pointers in a value, and gives the rest of it. */
    const strip = (type: CType, value: unknown, offset: number, path: string, pointer?: Pointer): unknown => {
      if (type.kind === 'pointer') {
        const link = this.#link(path, pointer ?? plainPointer(type), value, true);
        if (value !== undefined || link.pointer.role === 'end' || link.pointer.role === 'limit')
          block.links.set(offset, link);
        return undefined;
      }
      if (typeof value !== 'object' || value === null || isMatcher(value)) return value;
      if (shared) this.#notePart(value, { block, offset, type });
      if (type.kind === 'struct' && isRecord(value)) return stripStruct(type, value, offset, path);
      if (type.kind !== 'array' || !Array.isArray(value) || type.element.kind === 'integer') return value;
      const { element } = type;
      const items = Array.from(acceptItems(type, value, path));
      const rest = items.map((item, i) => strip(element, item, offset + i * element.size, `${path}[${i}]`));
      return copyTextBytes(value, rest);
    };
    const stripStruct = (type: StructType, value: Record<string, unknown>, offset: number, path: string): object => {
      acceptFields(type, value, path);
      const pointers = this.#callee.types.pointersIn(type);
      const rest = type.members.map(({ name, type, offset: own }, index) => {
        const field = Object.hasOwn(value, name) ? value[name] : undefined;
        return [name, strip(type, field, offset + own, `${path}.${name}`, pointers[index])] as const;
      });
      return copyTextBytes(value, Object.fromEntries(rest.filter(([, field]) => field !== undefined)));
    };
    const boxed = isBoxed(type) && isRecord(given);
    if (boxed && shared) this.#notePart(given, { block, offset: 0, type });
    const value = boxed && Object.keys(given).length === 0 ? undefined : unbox(type, given);
    const rest = strip(type, value, 0, boxed && type.kind === 'pointer' ? `${path}.value` : path, inner);
    if (rest !== undefined) block.bytes.set(encode(type, rest, path));
    return block;
  }

  #notePart(value: object, part: Part): void {
    const known = this.parts.get(value);
    if (!known) this.parts.set(value, part);
    else if (known.block.given === value && known.block !== part.block && known.type.size === part.type.size) {
      this.#merged.set(known.block, part);
      this.pointedInto.add(value);
      part.block.writable ||= known.block.writable;
    }
  }

  #finish(): void {
    const settled = <P extends { block: Block; offset: number }>(place: P, steps = this.#merged.size): P => {
      const outer = this.#merged.get(place.block);
      if (outer && steps === 0) throw new EbpftestError('ERR_VALUE', `${place.block.path} is a member of itself.`);
      return outer ? settled({ ...place, block: outer.block, offset: outer.offset + place.offset }, steps - 1) : place;
    };
    for (const [limit, { target, given }] of this.#limits) {
      if (target.is === 'packet') limit.target = { is: 'end' };
      if (target.is === 'block' && isBytes(given)) limit.target = { ...target, offset: target.offset + given.length };
    }
    this.blocks.splice(0, Infinity, ...this.blocks.filter((block) => !this.#merged.has(block)));
    for (const link of this.links) if (link.target.is === 'block') link.target = settled(link.target);
    for (const [value, part] of this.parts) this.parts.set(value, settled(part));
    for (const { bytes, links } of this.blocks)
      for (const [at, { target }] of links)
        if (target.is === 'number') viewOf(bytes).setBigUint64(at, target.value, true);
  }
}
