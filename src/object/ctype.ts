/** C types, laid out and free of typedefs and qualifiers. This is what values are read and written by. */

export interface Member {
  readonly name: string;
  readonly type: CType;
  readonly offset: number;
  /** For a bit field: its first bit, from 0 to 7, in the byte at `offset`, and its width. */
  readonly bits?: { readonly start: number; readonly width: number };
}

interface Common {
  /** As C would spell it, such as `__u32` or `struct quota`. */
  readonly name: string;
  readonly size: number;
}

export interface IntegerType extends Common {
  readonly kind: 'integer';
  readonly signed: boolean;
  readonly bigEndian?: boolean;
  /** Plain `char`, whose arrays are text. */
  readonly char?: boolean;
  readonly bool?: boolean;
  readonly enumerators?: ReadonlyMap<string, bigint>;
}

export interface PointerType extends Common {
  readonly kind: 'pointer';
  /** A function, since a struct may point to itself. */
  readonly target: () => CType;
  readonly toConst: boolean;
}

export interface ArrayType extends Common {
  readonly kind: 'array';
  readonly element: CType;
  readonly length: number;
}

export interface StructType extends Common {
  readonly kind: 'struct';
  /** The name after `struct` or `union`, if any. */
  readonly tag: string;
  /** Those of anonymous members stand here directly. */
  readonly members: readonly Member[];
  /** It is a union, or has an anonymous one. */
  readonly overlapping: boolean;
}

export type CType =
  | IntegerType
  | PointerType
  | ArrayType
  | StructType
  | (Common & { readonly kind: 'float' })
  /** So many bytes of unknown type. */
  | (Common & { readonly kind: 'bytes' })
  /** `void`, a function, or a struct that is only declared. */
  | (Common & { readonly kind: 'void' });

export const VOID: CType = { kind: 'void', name: 'void', size: 0 };
export const CHAR: IntegerType = { kind: 'integer', name: 'char', size: 1, signed: true, char: true };

export const unsigned = (size: number): IntegerType => ({
  kind: 'integer',
  name: `__u${size * 8}`,
  size,
  signed: false,
});
export const signed = (size: number): IntegerType => ({ kind: 'integer', name: `__s${size * 8}`, size, signed: true });
export const bigEndian = (size: number): IntegerType => ({
  ...unsigned(size),
  name: `__be${size * 8}`,
  bigEndian: true,
});
export const untyped = (size: number): CType => ({ kind: 'bytes', name: `${size} bytes without a type`, size });

export const arrayName = (element: string, length: number): string => element.replace(/(?=\[)|$/, `[${length}]`);

export function arrayOf(element: CType, length: number): ArrayType {
  return { kind: 'array', name: arrayName(element.name, length), size: element.size * length, element, length };
}

export function pointerTo(target: CType, toConst = false): PointerType {
  return {
    kind: 'pointer',
    name: `${toConst ? 'const ' : ''}${target.name} *`,
    size: 8,
    target: () => target,
    toConst,
  };
}

/** A struct of `size` bytes with these fields, each given as its offset and type. */
export function structOf(tag: string, size: number, fields: Record<string, readonly [number, CType]>): StructType {
  const members = Object.entries(fields).map(([name, [offset, type]]) => ({ name, offset, type }));
  return { kind: 'struct', name: `struct ${tag}`, tag, size, members, overlapping: false };
}

/** The same layout, with only some of its members. */
export function withMembers(type: StructType, keep: (member: Member) => boolean): StructType {
  return { ...type, members: type.members.filter(keep) };
}

/** The tag of a struct, also of one that is only declared. */
export const tagOf = (type: CType): string | undefined =>
  type.kind === 'struct' ? type.tag : /^struct (\w+)$/.exec(type.name)?.[1];

export const pointeeOf = (type: CType | undefined): CType | undefined =>
  type?.kind === 'pointer' ? type.target() : undefined;

export function tagBehind(type: CType | undefined): string | undefined {
  const pointee = pointeeOf(type);
  return pointee && tagOf(pointee);
}

export const isText = (type: CType): boolean =>
  type.kind === 'array' && type.element.kind === 'integer' && !!type.element.char;

export function isByteArray(type: CType): boolean {
  const element = type.kind === 'array' ? type.element : undefined;
  return (
    element?.kind === 'integer' &&
    element.size === 1 &&
    !element.signed &&
    !element.bool &&
    !element.char &&
    !element.enumerators
  );
}

/** Visits every integer, float, pointer and untyped run inside a type, as a member with its offset from the start. */
export function forEachLeaf(
  type: CType,
  visit: (leaf: Member) => void,
  at: Member = { name: '', type, offset: 0 },
): void {
  if (type.kind === 'struct') {
    for (const member of type.members)
      forEachLeaf(member.type, visit, { ...member, offset: at.offset + member.offset });
  } else if (type.kind === 'array') {
    const { element, length } = type;
    for (let i = 0; i < length && element.size > 0; i++) {
      forEachLeaf(element, visit, { name: at.name, type: element, offset: at.offset + i * element.size });
    }
  } else {
    visit(at);
  }
}
