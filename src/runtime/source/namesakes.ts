/** Types of one name that differ, and the names by which a test tells them apart, such as `a.bpf.c:event`. */
import type { CType } from '../../object/ctype.js';
import { getOrCreate } from '../../support/memo.js';

export interface Definition<T> {
  /** As it stands before the colon. */
  readonly file: string;
  readonly name: string;
  readonly value: T;
}

/** Older BTF keeps only 32 bits of an enumerator. */
const enumeratorsMeaning = (values: ReadonlyMap<string, bigint>): string[] =>
  [...values].map(([name, value]) => `${name}=${BigInt.asUintN(32, value)}`).sort();

function meaning(type: CType): unknown {
  if (type.kind === 'array') return [type.length, meaning(type.element)];
  if (type.kind === 'struct')
    return [type.size, type.members.map(({ name, offset, bits, type }) => [name, offset, bits, meaning(type)])];
  if (type.kind !== 'integer') return [type.kind, type.size];
  if (type.enumerators) return [type.size, enumeratorsMeaning(type.enumerators)];
  return [type.size, type.signed, !!type.bigEndian, !!type.bool, !!type.char];
}

/** The same for two types that read any bytes as the same value. */
export const meaningOf = (type: CType): string => JSON.stringify(meaning(type));

export function agree<T>(definitions: readonly Definition<T>[], identify: (value: T) => string): boolean {
  return definitions.length === 1 || new Set(definitions.map(({ value }) => identify(value))).size === 1;
}

function grouped<T>(definitions: readonly Definition<T>[], by: 'file' | 'name'): Definition<T>[][] {
  const groups = new Map<string, Definition<T>[]>();
  for (const one of definitions) getOrCreate(groups, one[by], () => []).push(one);
  return [...groups.values()];
}

/** Of definitions that share a name: one for each file that has no two that differ. */
export const onePerFile = <T>(definitions: readonly Definition<T>[], identify: (value: T) => string): Definition<T>[] =>
  grouped(definitions, 'file').flatMap((own) => (agree(own, identify) ? own[0]! : []));

/** By the bare name where all definitions of it agree, and otherwise with the file's before it. */
export function byNameInTests<T>(
  definitions: readonly Definition<T>[],
  identify: (value: T) => string,
): Map<string, Definition<T>> {
  return new Map(
    grouped(definitions, 'name').flatMap((all) =>
      agree(all, identify)
        ? [[all[0]!.name, all[0]!] as const]
        : onePerFile(all, identify).map((one) => [`${one.file}:${one.name}`, one] as const),
    ),
  );
}
