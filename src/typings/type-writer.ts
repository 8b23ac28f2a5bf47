/** Spells C types as the TypeScript types of the values that src/values decodes them to. */
import { isByteArray, isText } from '../object/ctype.js';
import type { CType, IntegerType, Member, StructType } from '../object/ctype.js';
import { getOrCreate } from '../support/memo.js';
import { isNarrow } from '../values/integer.js';
import type { Bits } from '../values/integer.js';

/** Names that the declaration file uses itself. */
const TAKEN = ['Description', 'Uint8Array', 'Record'];

/** A damaged object's names can be any text. */
export const literal = (text: string): string =>
  `'${text.replace(/[^\w $.:#]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)}'`;

export const propertyName = (name: string): string => (/^[A-Za-z_$][\w$]*$/.test(name) ? name : literal(name));

export const comment = (text: string): string => `/** ${text.replace(/[^\x20-\x7e]/g, '?').replaceAll('*/', '* /')} */`;

/** An object type, with a line for each of `lines`. */
export function block(lines: readonly string[]): string {
  return lines.length === 0 ? '{}' : `{\n${lines.join('\n').replace(/^(?=.)/gm, '  ')}\n}`;
}

export function member(name: string, type: string, note?: string): string {
  return `${note ? `${comment(note)}\n` : ''}${propertyName(name)}: ${type};`;
}

/** `__sk_buff` becomes `SkBuff`. No keyword starts with a capital. */
function pascalCase(name: string): string {
  const words = name.match(/[A-Za-z0-9]+/g) ?? [];
  return words
    .map((word) => word[0]!.toUpperCase() + word.slice(1))
    .join('')
    .replace(/^(?![A-Z])/, 'Type');
}

export class TypeWriter {
  /** By the name asked for and the definition. */
  readonly #names = new Map<string, string>();
  readonly #definitions = new Map<string, string>();
  readonly #structs = new WeakMap<CType, string>();

  /** The named types that have been used. */
  get definitions(): string[] {
    return [...this.#definitions.keys()].sort().map((name) => this.#definitions.get(name)!);
  }

  /** What a value of this type reads as. */
  read(type: CType, bits?: Bits): string {
    switch (type.kind) {
      case 'integer':
        return this.#integer(type, bits);
      case 'pointer':
        return 'bpf.Also<bigint, null>';
      case 'float':
        return 'number';
      case 'array':
        return isText(type) ? 'string' : isByteArray(type) ? 'Uint8Array' : `${this.read(type.element)}[]`;
      case 'struct':
        return getOrCreate(this.#structs, type, () => this.#struct(type));
      default:
        return [1, 2, 4, 8].includes(type.size) ? 'bpf.Also<Uint8Array, number | bigint>' : 'Uint8Array';
    }
  }

  /** An interface of these members, and of any `more` lines. */
  record(name: string, note: string, members: readonly Member[], more: readonly string[] = []): string {
    return this.define(name, note, block([...this.#fields(members), ...more]));
  }

  /** Gives the name that the type got, which differs from that of every other. */
  define(wanted: string, note: string, type: string): string {
    const stem = pascalCase(wanted);
    return getOrCreate(this.#names, `${stem} ${type}`, () => {
      let name = stem;
      for (let n = 2; this.#definitions.has(name) || TAKEN.includes(name); n++) name = `${stem}_${n}`;
      const definition = type.startsWith('{\n') ? `interface ${name} ${type}` : `type ${name} = ${type};`;
      this.#definitions.set(name, `${comment(note)}\nexport ${definition}`);
      return name;
    });
  }

  #fields(members: readonly Member[]): string[] {
    return members.map(({ name, type, bits }) =>
      member(name, this.read(type, bits), bits ? `${type.name} : ${bits.width}` : type.name),
    );
  }

  #struct(type: StructType): string {
    const body = type.members.length === 0 ? 'Record<string, never>' : block(this.#fields(type.members));
    const name = type.tag || (/^(struct|union)$/.test(type.name) ? undefined : type.name);
    return name ? this.define(name, type.name, body) : body;
  }

  #integer(type: IntegerType, bits: Bits): string {
    if (type.bool) return 'boolean';
    const { enumerators, name } = type;
    if (!enumerators?.size)
      return bits?.width === 1 ? 'bpf.Also<number, boolean>' : isNarrow(type, bits) ? 'number' : 'bigint';
    const fits = [...enumerators.values()].every((value) => Number.isSafeInteger(Number(value)));
    const body = `bpf.Also<${fits ? 'number' : 'number | bigint'}, ${[...enumerators.keys()].map(literal).join(' | ')}>`;
    return name === 'enum' ? body : this.define(name.replace(/^enum /, ''), name, body);
  }
}
