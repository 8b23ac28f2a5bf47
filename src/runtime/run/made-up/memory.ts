/** Memory that a test makes up, for programs to follow pointers into. */
import type { UntypedFields } from '../../../api/values.js';
import { kernelBtf } from '../../../kernel/kernel-btf.js';
import { VOID, arrayOf, pointerTo, tagOf, untyped } from '../../../object/ctype.js';
import type { CType, PointerType, StructType } from '../../../object/ctype.js';
import type { BpfObject } from '../../../object/model.js';
import { concat, copyOf, isBytes, viewOf } from '../../../support/bytes.js';
import { EbpftestError } from '../../../support/errors.js';
import { lazy } from '../../../support/memo.js';
import { acceptFields, acceptItems, refuse } from '../../../values/accept.js';
import { decoderOf } from '../../../values/decode.js';
import { encodePatch } from '../../../values/encode.js';
import { formatValue } from '../../../values/format.js';
import { MadeUp } from '../../../values/made-up.js';
import { encodeText } from '../../../values/text.js';
import { isMatcher, isRecord } from '../../../values/value.js';
import { MAX_BLOCK, keepAll } from './heap.js';
import { layoutFor, requireKernelType } from './kernel-types.js';
import { PLAIN_MARGINS, marginsOf } from './margins.js';
import { memberAt } from './member-path.js';
import type { Part } from './member-path.js';
import { Piece } from './piece.js';
import type { Content, Patch, Space } from './piece.js';

const DEEPEST = 200;

export interface ContentOptions {
  /** Where a string or an array in a pointer field goes. Without it, the test must say. */
  readonly space?: Space;
  /** The object that the types come from, unless they are the kernel's. */
  readonly object?: BpfObject;
  readonly depth?: number;
}

/** Made-up memory: what `userMemory` and `kernelMemory` give. It stands for its address wherever one is taken. */
export class Memory extends MadeUp {
  readonly #label: string;
  readonly #piece: Piece;
  readonly #part: () => Part;

  /** @internal `part` is the part of the piece that this stands for. */
  constructor(label: string, piece: Piece, part: () => Part) {
    super();
    this.#label = label;
    this.#piece = piece;
    this.#part = part;
  }

  /** The address that programs see, to compare with what they report. It stays good for as long as the tests run. */
  get address(): bigint {
    const address = this.locate();
    keepAll();
    return address;
  }

  /** A copy of its bytes as they are now, with what programs have written. */
  bytes(): Uint8Array {
    const { offset, type } = this.#part();
    return this.#piece.read(offset, type.size);
  }

  /** @internal */
  locate(): bigint {
    return this.#piece.locate() + BigInt(this.#part().offset);
  }

  override toString(): string {
    return this.#label;
  }
}

/** A made-up struct of the kernel's, or a member of one. */
export class KernelStruct extends Memory {
  readonly #piece: Piece;
  readonly #part: () => Part;

  /** @internal */
  constructor(label: string, piece: Piece, part: () => Part) {
    super(label, piece, part);
    this.#piece = piece;
    this.#part = part;
  }

  /** @internal Empty for a member that is not a struct. */
  get tag(): string {
    return tagOf(this.#part().type) ?? '';
  }

  /**
   * Its fields as they are now, with what programs have written. Pointers read as addresses.
   *
   * @example
   * expect(task.get().scx.slice).toBe(5_000_000n);
   */
  get(): UntypedFields {
    return decoderOf(this.#part().type)(viewOf(this.bytes()), 0) as UntypedFields;
  }

  /**
   * Changes the given fields in place, as the kernel would between two probes. An object in a pointer field is a new
   * struct.
   *
   * @example
   * task.set({ group_leader: task });
   */
  set(fields: object): this {
    const { type, offset } = this.#part();
    this.#piece.change(offset, contentOf(type, fields, this.tag || type.name, { space: 'kernel' }));
    return this;
  }

  /**
   * The memory of an embedded member, for `container_of` and list heads. It takes a path too, such as `'se.run_node'`.
   *
   * @example
   * programs.on_mount.run({ args: [kernelStruct('mount', { mnt_id: 31 }).at('mnt')] });
   */
  at(member: string): KernelStruct {
    const part = onceKernelIsKnown(() => memberAt(this.#part(), member));
    return new KernelStruct(`${String(this)}.at(${formatValue(member)})`, this.#piece, part);
  }
}

/** Calls `make` at once, so that its errors point to the test's line. With no kernel to ask, the test may be skipped. */
function onceKernelIsKnown<T>(make: () => T): () => T {
  const made = lazy(make);
  if (kernelBtf()) made();
  return made;
}

function structFrom(name: string, content: () => Content & { readonly type: StructType }): KernelStruct {
  const piece = new Piece('kernel', content, () => marginsOf(content().type.tag));
  return new KernelStruct(`kernelStruct(${formatValue(name)})`, piece, () => ({ type: content().type, offset: 0 }));
}

function checkSize(size: number, path: string): void {
  if (size > MAX_BLOCK)
    throw new EbpftestError('ERR_LIMIT', `${path} takes ${size} bytes, and the most is ${MAX_BLOCK}.`);
}

/** A flexible array at a struct's end gets as many elements as the test gives. Older kernels declare it with one. */
export function grown(type: StructType, fields: unknown): StructType {
  const last = type.members.at(-1);
  const given = isRecord(fields) ? fields[last?.name ?? ''] : undefined;
  if (given === undefined || last?.type.kind !== 'array' || last.type.length > 1) return type;
  const length =
    typeof given === 'string'
      ? encodeText(given).length + 1
      : Array.isArray(given) || isBytes(given)
        ? given.length
        : 0;
  const array = arrayOf(last.type.element, Math.max(length, last.type.length));
  const size = Math.max(type.size, last.offset + array.size);
  return { ...type, size, members: type.members.with(-1, { ...last, type: array }) };
}

function structContent(
  declared: StructType,
  fields: unknown,
  path: string,
  options: ContentOptions,
): Content & { type: StructType } {
  const type = grown(declared, fields);
  checkSize(type.size, path);
  const { bytes, links } = contentOf(type, fields, path, options);
  return { type, bytes, links };
}

function plainMemory(space: Space, value: unknown, element: CType, path: string, options: ContentOptions): Memory {
  const items = Array.isArray(value) ? arrayOf(element, value.length) : undefined;
  if (!items && !isBytes(value) && typeof value !== 'string')
    refuse(path, value, 'is not a string, a Uint8Array or an array.');
  if (items) checkSize(items.size, path);
  const content: Content = items
    ? contentOf(items, value, path, { ...options, space })
    : {
        bytes: isBytes(value) ? copyOf(value) : concat([encodeText(value as string), Uint8Array.of(0)]),
        links: new Map(),
      };
  checkSize(content.bytes.length, path);
  const piece = new Piece(
    space,
    () => content,
    () => PLAIN_MARGINS,
  );
  const whole = { type: untyped(content.bytes.length), offset: 0 };
  return new Memory(`${space}Memory(${formatValue(value)})`, piece, () => whole);
}

/** The memory that a value in a pointer's place describes, if it is more than an address. */
export function pointeeFor(
  type: PointerType,
  value: unknown,
  path: string,
  options: ContentOptions,
): MadeUp | undefined {
  if (value instanceof MadeUp) return value;
  if (typeof value !== 'string' && (typeof value !== 'object' || value === null || isMatcher(value))) return undefined;
  const { space, object, depth = 0 } = options;
  if (depth > DEEPEST) {
    throw new EbpftestError(
      'ERR_VALUE',
      `${path.slice(0, 80)}...: the objects nest without end. Make a cycle with kernelStruct() and its set().`,
    );
  }
  const declared = type.target();
  const target = layoutFor(declared, object);
  const inner = { space: space ?? 'kernel', object: target === declared ? object : undefined, depth: depth + 1 };
  if (isRecord(value)) {
    if (target.kind !== 'struct')
      refuse(path, value, `does not say what ${type.name} points to. Name its type with kernelStruct().`);
    const parts = structContent(target, value, path, inner);
    return structFrom(target.tag, () => parts);
  }
  if (!space)
    refuse(path, value, "may be the process's memory or the kernel's. Wrap it in userMemory() or kernelMemory().");
  if (typeof value === 'string' && target.size > 1)
    refuse(path, value, `is text, and ${type.name} does not point to characters.`);
  return plainMemory(space, value, target.size > 0 ? target : pointerTo(VOID), path, inner);
}

/** Like `encodePatch`, but a pointer field also takes what it is to point to. */
export function contentOf(type: CType, value: unknown, path: string, options: ContentOptions): Patch {
  const links = new Map<number, MadeUp>();
  const unlinked = (type: CType, value: unknown, at: number, path: string): unknown => {
    const pointer = type.kind === 'pointer' ? pointeeFor(type, value, path, options) : value;
    if (pointer instanceof MadeUp) {
      if (type.size !== 8 || type.kind === 'struct' || type.kind === 'array')
        refuse(
          path,
          value,
          `is a pointer, and this is ${type.name}.${type.kind === 'struct' ? ' Give its fields as an object.' : ''}`,
        );
      links.set(at, pointer);
      return 0;
    }
    if (type.kind === 'struct' && isRecord(value) && !isMatcher(value)) {
      const fields = acceptFields(type, value, path);
      return Object.fromEntries(
        fields.map(([{ name, type, offset }, field]) => [name, unlinked(type, field, at + offset, `${path}.${name}`)]),
      );
    }
    if (type.kind !== 'array' || !Array.isArray(value)) return value;
    return Array.from(acceptItems(type, value, path), (item, i) =>
      item === undefined ? item : unlinked(type.element, item, at + i * type.element.size, `${path}[${i}]`),
    );
  };
  return { ...encodePatch(type, unlinked(type, value, 0, path), path), links };
}

/**
 * A struct of the running kernel, laid out as its BTF says. Omitted fields are zero. An object, a string or an array in
 * a pointer field is made up too.
 *
 * @example
 * programs.on_read.run({ args: [kernelStruct('file', { f_inode: { i_ino: 42 } })] });
 */
export function kernelStruct(name: string, fields: object = {}): KernelStruct {
  if (typeof name !== 'string')
    throw new EbpftestError(
      'ERR_ARGUMENT',
      `kernelStruct() takes a struct's name, such as 'file', not ${formatValue(name)}.`,
    );
  const content = onceKernelIsKnown(() => structContent(requireKernelType(name), fields, name, { space: 'kernel' }));
  return structFrom(name, content);
}

/** A string, which gets its NUL; bytes; or an array of 64-bit words and of pointers to more, which ends with a null. */
export type MemoryContent = string | Uint8Array | readonly (MemoryContent | Memory | number | bigint | null)[];

/**
 * Memory of the traced process, for `bpf_probe_read_user` and its string form.
 *
 * @example
 * programs.on_exec.run({ ctx: { args: [userMemory('/bin/ls'), userMemory(['ls', '-l'])] } });
 */
export function userMemory(content: MemoryContent): Memory {
  return plainMemory('user', content, pointerTo(VOID), 'userMemory()', {});
}

/** The same in the kernel, for `bpf_probe_read_kernel` and its string form. */
export function kernelMemory(content: MemoryContent): Memory {
  return plainMemory('kernel', content, pointerTo(VOID), 'kernelMemory()', {});
}
