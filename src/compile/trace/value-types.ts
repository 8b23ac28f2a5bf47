/** Finds the C types of a function's values. IR has only widths, so they come from the debug information. */
import { getOrCreate, lazy } from '../../support/memo.js';
import { calledNameOf, opcodeOf } from '../ir/blocks.js';
import type { IrBlock } from '../ir/blocks.js';
import { unquote } from '../ir/module.js';
import type { IrModule } from '../ir/module.js';
import { typesIn } from '../ir/types.js';
import type { OperandType } from './path-map.js';

/** What is known of an integer beyond its width. */
export type Traits = Partial<Pick<OperandType, 'signed' | 'bigEndian' | 'enumerators'>>;

/** A node of the debug information, such as `!12`. */
type Node = string | undefined;

const QUALIFIER = /DW_TAG_(typedef|const_type|volatile_type|restrict_type|atomic_type)/;
const VALUE = String.raw`[%@][\w.$-]+`;
const DECLARATION = new RegExp(`dbg[._]declare\\(.* (${VALUE}), (?:metadata )?(!\\d+),`);
const ADDRESS = new RegExp(`^\\S+ = load .*, [^,]* (${VALUE}), align`);
const CAST = new RegExp(` (${VALUE}) to `);
const FIELD = new RegExp(
  `^%([\\w.$]+) = getelementptr [a-z ]*%(?:struct|union)\\.(\\w+)[^,]*, \\S+ (.*), i32 0, i32 \\d+`,
);
const ELEMENT = new RegExp(`= getelementptr [^,]*, [^,]* (${VALUE}),`);

/** The debug information's types, for a whole module. */
export class DebugTypes {
  readonly #ir: IrModule;
  readonly #traits = new Map<Node, Traits>();

  constructor(ir: IrModule) {
    this.#ir = ir;
  }

  readonly #named = lazy(() => {
    const all = typesIn(this.#ir).toSorted((a, b) => Number(b.keyword === 'typedef') - Number(a.keyword === 'typedef'));
    return new Map(all.map(({ name, node }) => [name, node]));
  });

  readonly #globals = lazy(
    () =>
      new Map(
        this.#ir.lines.flatMap((line) => {
          const [, name, node] = (line[0] === '@' && /^(\S+) = .*, !dbg (!\d+)/.exec(line)) || [];
          return name ? [[name, node] as const] : [];
        }),
      ),
  );

  /** A helper is declared as a pointer whose value is its number. */
  readonly #helpers = lazy(
    () =>
      new Map(
        this.#ir.lines.flatMap((line) => {
          const [, name, number] = (line[0] === '@' && /^(\S+) = .* inttoptr \(i64 (\d+) to /.exec(line)) || [];
          return name ? [[number!, name] as const] : [];
        }),
      ),
  );

  resultOfHelper(number: string): Node {
    return this.resultOfType(this.inside(this.ofGlobal(this.#helpers().get(number) ?? '')));
  }

  named(name: string): Node {
    return this.#named().get(name);
  }

  ofGlobal(name: string): Node {
    return this.ofVariable(this.#ir.field(this.#globals().get(name), 'var'));
  }

  ofVariable(variable: Node): Node {
    return this.#ir.field(variable, 'type');
  }

  resultOf(name: string): Node {
    const fn = this.#ir.functions.get(name);
    return fn && this.resultOfType(this.#ir.field(this.#ir.debugNodeOf(fn), 'type'));
  }

  resultOfType(prototype: Node): Node {
    return this.#ir.list(this.#ir.field(this.#resolved(prototype), 'types'))[0];
  }

  /** What a pointer points to, or what an array holds. */
  inside(type: Node): Node {
    const resolved = this.#resolved(type);
    return /DW_TAG_(pointer|array)_type/.test(this.#text(resolved)) ? this.#ir.field(resolved, 'baseType') : undefined;
  }

  isArray(type: Node): boolean {
    return this.#text(this.#resolved(type)).includes('DW_TAG_array_type');
  }

  memberAt(struct: Node, index: number): Node {
    return this.#ir.field(this.#members(struct)[index], 'baseType');
  }

  /** Clang names a field's address after the field, with a number behind it if that name is taken. */
  memberFor(struct: Node, valueName: string): Node {
    const flatten = (type: Node): string[] =>
      this.#members(type).flatMap((member) =>
        this.#ir.field(member, 'name') ? member : flatten(this.#ir.field(member, 'baseType')),
      );
    const byName = new Map(flatten(struct).map((member) => [unquote(this.#ir.field(member, 'name')!), member]));
    let name = valueName;
    while (!byName.has(name) && /\d$/.test(name)) name = name.slice(0, -1);
    return this.#ir.field(byName.get(name), 'baseType');
  }

  /** The scalar of so many bits at the start of a type, since no instruction picks a union's member or a first one. */
  scalarAtStart(type: Node, bits: number): Node {
    const resolved = this.#resolved(type);
    if (this.isArray(resolved)) return this.scalarAtStart(this.inside(resolved), bits);
    if (!/DW_TAG_(structure|union)_type/.test(this.#text(resolved)))
      return Number(this.#ir.field(resolved, 'size') ?? 64) === bits ? type : undefined;
    const first = this.#members(resolved).filter((member) => !this.#ir.field(member, 'offset'));
    return first.map((member) => this.scalarAtStart(this.#ir.field(member, 'baseType'), bits)).find(Boolean);
  }

  traitsOf(type: Node): Traits {
    return getOrCreate(this.#traits, type, (): Traits => {
      const text = this.#text(type);
      if (text.startsWith('!DIBasicType')) return { signed: text.includes('DW_ATE_signed') };
      const bits = /DW_TAG_typedef, name: "__be(16|32|64)"/.exec(text)?.[1];
      if (bits) return { signed: false, bigEndian: Number(bits) / 8 };
      if (QUALIFIER.test(text)) return this.traitsOf(this.#ir.field(type, 'baseType'));
      if (!text.includes('DW_TAG_enumeration_type')) return {};
      const pairs = this.#members(type).map(
        (item) => [BigInt(this.#ir.field(item, 'value')!), unquote(this.#ir.field(item, 'name')!)] as const,
      );
      return { ...this.traitsOf(this.#ir.field(type, 'baseType')), enumerators: new Map(pairs.reverse()) };
    });
  }

  #text(node: Node): string {
    return this.#ir.metadata().get(node ?? '') ?? '';
  }

  #resolved(type: Node): Node {
    return QUALIFIER.test(this.#text(type)) ? this.#resolved(this.#ir.field(type, 'baseType')) : type;
  }

  #members(type: Node): string[] {
    return this.#ir.list(this.#ir.field(this.#resolved(type), 'elements'));
  }
}

/** The types of one function's values. */
export class ValueTypes {
  readonly #types: DebugTypes;
  readonly #definitions: ReadonlyMap<string, string>;
  readonly #variables = new Map<string, string>();

  constructor(types: DebugTypes, blocks: readonly IrBlock[], definitions: ReadonlyMap<string, string>) {
    this.#types = types;
    this.#definitions = definitions;
    for (const instruction of blocks.flatMap(({ instructions }) => instructions)) {
      const [, address, variable] = DECLARATION.exec(instruction) ?? [];
      if (address) this.#variables.set(address, variable!);
    }
  }

  traitsOf(value: string): Traits {
    const definition = this.#definitions.get(value);
    if (!definition) return {};
    const opcode = opcodeOf(definition);
    if (opcode === 'zext' || opcode === 'sext')
      return { ...this.traitsOf(CAST.exec(definition)?.[1] ?? ''), signed: opcode === 'sext' };
    if (/^%bf\./.test(value)) return { signed: opcode === 'ashr' };
    if (/^(sdiv|srem|ashr)$/.test(opcode) || / nsw /.test(definition)) return { signed: true };
    if (/^(and|or|xor)$/.test(opcode)) {
      const { enumerators: _, ...traits } = this.traitsOf(/ (%[\w.$-]+)(,|$)/.exec(definition)?.[1] ?? '');
      return traits;
    }
    return this.#types.traitsOf(this.#typeOf(value));
  }

  #typeOf(value: string): Node {
    const definition = this.#definitions.get(value);
    const opcode = definition && opcodeOf(definition);
    if (opcode === 'load') {
      const bits = Number(/ = load (?:volatile )?i(\d+),/.exec(definition!)?.[1] ?? 64);
      return this.#types.scalarAtStart(this.#typeAt(ADDRESS.exec(definition!)?.[1] ?? ''), bits);
    }
    // Where a helper is declared `const`, a call has its number in the place of its name.
    const helper = opcode === 'call' && / inttoptr \(i64 (\d+) to [^@]*?\)\(/.exec(definition!)?.[1];
    if (helper) return this.#types.resultOfHelper(helper);
    const callee = opcode === 'call' ? calledNameOf(definition!) : undefined;
    if (!callee) return undefined;
    if (callee[0] === '@') return this.#types.resultOf(callee.slice(1));
    return this.#types.resultOfType(this.#types.inside(this.#typeOf(callee)));
  }

  /** The type of what lies at an address. */
  #typeAt(address: string): Node {
    const types = this.#types;
    if (address[0] === '@') return types.ofGlobal(address);
    if (this.#variables.has(address)) return types.ofVariable(this.#variables.get(address));
    const definition = this.#definitions.get(address);
    if (!definition) return undefined;
    const [, index, struct] =
      /preserve\.(?:struct|union)\.access\.index.* (\d+)\).*index (!\d+)/.exec(definition) ?? [];
    if (struct) return types.memberAt(struct, Number(index));
    const [, name, tag, base] = FIELD.exec(definition) ?? [];
    if (name) {
      const parent = types.named(tag!) ?? this.#typeAt(base!);
      // An anonymous member's address has a number for a name, and its fields are found through its parent.
      return /^\d/.test(name) ? parent : types.memberFor(parent, name);
    }
    const opcode = opcodeOf(definition);
    if (opcode === 'bitcast') return this.#typeAt(CAST.exec(definition)?.[1] ?? '');
    if (opcode !== 'getelementptr') return types.inside(this.#typeOf(address));
    const whole = address.startsWith('%arrayidx') ? this.#typeAt(ELEMENT.exec(definition)?.[1] ?? '') : undefined;
    return types.isArray(whole) ? types.inside(whole) : whole;
  }
}
