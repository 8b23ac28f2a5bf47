/** Reads, checks, extends and writes a table of BTF types. */
import { concat, copyOf, stringAt, viewOf } from '../support/bytes.js';
import { getOrCreate } from '../support/memo.js';
import { KINDS, decodeType, isComposite, isModifier, kindNumber, referencesOf } from './btf-types.js';
import type { BtfKind, BtfType, BtfTypeOf } from './btf-types.js';
import { LIMITS, check, checkLimit } from './damage.js';
import type { EnumLookup } from './enums.js';

export const BTF_MAGIC = 0xeb9f;
const HEADER_SIZE = 24;

/** What was read from bytes, shared by every extension of it. */
interface Base {
  words: Uint32Array;
  strings: Uint8Array;
  /** Each record's first word, by id. */
  starts: number[];
  decoded: Map<number, BtfType>;
  names: Map<BtfKind, Map<string, number[]>>;
}

function readBase(bytes: Uint8Array): Base {
  const view = viewOf(bytes);
  check(bytes.length >= HEADER_SIZE && view.getUint16(0, true) === BTF_MAGIC, 'its BTF has no header');
  const part = (at: number): Uint8Array => {
    const start = view.getUint32(4, true) + view.getUint32(at, true);
    const end = start + view.getUint32(at + 4, true);
    check(start >= HEADER_SIZE && end <= bytes.length, 'its BTF is truncated');
    return bytes.subarray(start, end);
  };
  const [types, strings] = [part(8), part(16)];
  check(types.length % 4 === 0 && strings[0] === 0 && strings.at(-1) === 0, 'its BTF is malformed');

  const words = new Uint32Array(copyOf(types).buffer);
  const starts = [-1];
  for (let at = 0; at < words.length;) {
    const info = words[at + 1] ?? 0;
    const layout = KINDS[(info >>> 24) & 31];
    if (!layout || layout === KINDS[0]) check(false, `BTF type ${starts.length} is of an unknown kind`);
    checkLimit(starts.push(at), LIMITS.records, 'types');
    at += 3 + layout[1] + layout[2] * (info & 0xffff);
    check(at <= words.length, 'its last BTF type is truncated');
  }
  return { words, strings, starts, decoded: new Map([[0, { kind: 'void', name: '' }]]), names: new Map() };
}

/** A table of BTF types. Records are decoded when asked for, so the kernel's own table opens in milliseconds. */
export class Btf {
  readonly #base: Base;
  #added: number[][] = [];
  #replaced = new Map<number, number[]>();
  #addedStrings = new Map<string, number>();
  #addedTexts = new Map<number, string>();
  #stringsSize: number;

  /** Set for clang 14 and older, whose BTF has only part of an enum. */
  enumLookup: EnumLookup | undefined;

  private constructor(base: Base) {
    this.#base = base;
    this.#stringsSize = base.strings.length;
  }

  static read(bytes: Uint8Array): Btf {
    return new Btf(readBase(bytes));
  }

  /** A table with no types. */
  static empty(): Btf {
    return Btf.read(new Uint8Array(Uint32Array.of(BTF_MAGIC | (1 << 16), HEADER_SIZE, 0, 0, 0, 4, 0).buffer));
  }

  /** The number of ids, `void` included. */
  get count(): number {
    return this.#base.starts.length + this.#added.length;
  }

  string(offset: number): string {
    const { strings } = this.#base;
    const text = offset < strings.length ? stringAt(strings, offset) : this.#addedTexts.get(offset);
    check(text !== undefined, 'a BTF name lies outside its table');
    return text;
  }

  #name(offset: number): string {
    const name = this.string(offset);
    checkLimit(name.length, LIMITS.nameBytes, 'bytes in a name');
    return name;
  }

  type(id: number): BtfType {
    const { words, starts, decoded } = this.#base;
    check(id < this.count, 'its BTF refers to a type that it lacks');
    const text = (offset: number): string => this.#name(offset);
    const own = id < starts.length ? this.#replaced.get(id) : this.#added[id - starts.length];
    if (own) return decodeType((index) => own[index]!, text);
    return getOrCreate(decoded, id, () => decodeType((index) => words[starts[id]! + index]!, text));
  }

  /** The words of a record that was read. */
  record(id: number): number[] {
    const { words, starts } = this.#base;
    return [...words.subarray(starts[id], starts[id + 1])];
  }

  /** The record with this id, which must be of this kind. */
  typeOf<K extends BtfKind>(id: number, kind: K): BtfTypeOf<K> {
    const type = this.type(id);
    check(type.kind === kind, `BTF type ${id} should be a ${kind}`);
    return type as BtfTypeOf<K>;
  }

  /** The id behind typedefs and qualifiers. */
  resolve(id: number): number {
    for (let depth = 0; ; depth++) {
      const type = this.type(id);
      if (!isModifier(type)) return id;
      checkLimit(depth, LIMITS.typeDepth, 'levels of types');
      id = type.type;
    }
  }

  /** The ids of the records of this kind, by name. Added records are not among them. */
  named(kind: BtfKind): ReadonlyMap<string, readonly number[]> {
    const { words, starts, names } = this.#base;
    return getOrCreate(names, kind, () => {
      const wanted = kindNumber(kind);
      const found = new Map<string, number[]>();
      for (let id = 1; id < starts.length; id++) {
        const at = starts[id]!;
        if (((words[at + 1]! >>> 24) & 31) === wanted) getOrCreate(found, this.string(words[at]!), () => []).push(id);
      }
      return found;
    });
  }

  /** The first record of this name among these kinds. */
  find(name: string, ...kinds: BtfKind[]): number | undefined {
    for (const kind of kinds) {
      const id = this.named(kind)
        .get(name)
        ?.find((one) => !this.#replaced.has(one) || this.type(one).kind === kind);
      if (id !== undefined) return id;
    }
    const first = this.#base.starts.length;
    const index = this.#added.findIndex(
      ([text, info]) => kinds.includes(KINDS[(info! >>> 24) & 31]![0]) && this.string(text!) === name,
    );
    return index < 0 ? undefined : first + index;
  }

  /** Checks every reference and name, and that no type contains itself, which would hang libbpf. */
  validate(): void {
    const heights = new Uint8Array(this.count);
    const heightOf = (id: number, depth: number): number => {
      if (heights[id]) return heights[id];
      check(depth <= LIMITS.typeDepth, `a BTF type contains itself, or types nest deeper than ${LIMITS.typeDepth}`);
      const type = this.type(id);
      let height = 1;
      for (const reference of referencesOf(type)) {
        // Only a struct or union can be what closes a cycle of pointers.
        const closes =
          (type.kind === 'ptr' || type.kind === 'func_proto') && isComposite(this.type(this.resolve(reference)));
        const behindMember = isComposite(type) && this.type(this.resolve(reference)).kind === 'ptr';
        if (!closes && !behindMember) height = Math.max(height, 1 + heightOf(reference, depth + 1));
      }
      checkLimit(height, LIMITS.typeDepth, 'levels of types');
      return (heights[id] = height);
    };
    for (let id = 1; id < this.count; id++) heightOf(id, 0);
  }

  /** A copy to add to. Ids and string offsets stay valid in it. */
  extend(): Btf {
    const copy = new Btf(this.#base);
    copy.#added = [...this.#added];
    copy.#replaced = new Map(this.#replaced);
    copy.#addedStrings = new Map(this.#addedStrings);
    copy.#addedTexts = new Map(this.#addedTexts);
    copy.#stringsSize = this.#stringsSize;
    copy.enumLookup = this.enumLookup;
    return copy;
  }

  addString(text: string): number {
    if (text === '') return 0;
    return getOrCreate(this.#addedStrings, text, () => {
      const offset = this.#stringsSize;
      this.#addedTexts.set(offset, text);
      this.#stringsSize += Buffer.byteLength(text) + 1;
      return offset;
    });
  }

  /** Adds a record and gives its id. `count` is the number of its items, or a function's linkage. */
  add(kind: BtfKind, name: string, sizeOrType: number, count = 0, rest: number[] = []): number {
    this.#added.push([this.addString(name), (kindNumber(kind) << 24) | count, sizeOrType, ...rest]);
    return this.count - 1;
  }

  /** Puts another record in the place of this one, with the arguments of `add`. */
  replace(id: number, ...record: Parameters<Btf['add']>): void {
    this.add(...record);
    const [words, first] = [this.#added.pop()!, this.#base.starts.length];
    if (id < first) this.#replaced.set(id, words);
    else this.#added[id - first] = words;
  }

  /** Other records have their ids by their places, so a `void *` takes the place of this one. */
  remove(id: number): void {
    this.replace(id, 'ptr', '', 0);
  }

  bytes(): Uint8Array {
    const asBytes = (words: Uint32Array): Uint8Array =>
      new Uint8Array(words.buffer, words.byteOffset, words.byteLength);
    const { words, starts } = this.#base;
    const parts: Uint32Array[] = [];
    let from = 0;
    for (const [id, record] of [...this.#replaced].sort(([a], [b]) => a - b)) {
      parts.push(words.subarray(from, starts[id]), Uint32Array.from(record));
      from = starts[id + 1] ?? words.length;
    }
    const types = concat([...parts, words.subarray(from), Uint32Array.from(this.#added.flat())].map(asBytes));
    const added = Buffer.from([...this.#addedStrings.keys()].map((text) => `${text}\0`).join(''));
    const header = [BTF_MAGIC | (1 << 16), HEADER_SIZE, 0, types.length, types.length, this.#stringsSize];
    return concat([asBytes(Uint32Array.from(header)), types, this.#base.strings, added]);
  }
}
