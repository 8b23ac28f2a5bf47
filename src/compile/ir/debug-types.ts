/**
 * C types from the debug information of IR. Unlike BTF, that has every type in full, also those of inlined functions
 * and those that a struct only points to.
 */
import type { Prototype } from '../../object/ctype-from-btf.js';
import { VOID, arrayOf } from '../../object/ctype.js';
import type { CType, IntegerType, Member, StructType } from '../../object/ctype.js';
import { getOrCreate, lazy } from '../../support/memo.js';
import { unquote } from './module.js';
import type { IrFunction, IrModule } from './module.js';
import { typesIn } from './types.js';

/** The name of a debug node, such as `!12`. A missing one, or `null`, stands for `void`. */
type Node = string | undefined;

const QUALIFIERS = /^(const|volatile|restrict|atomic)_type$/;

/** What a pointer to a function points to. */
const FUNCTION: CType = { ...VOID, name: 'function' };

export class DebugTypes {
  readonly #ir: IrModule;
  readonly #types = new Map<Node, CType>();

  constructor(ir: IrModule) {
    this.#ir = ir;
  }

  /** Nodes by `struct trip` and by `trip`. A bare name is a typedef's if there is one. */
  readonly #named = lazy(() => {
    const nodes = new Map<string, string>();
    for (const { node, keyword, name } of typesIn(this.#ir)) {
      if (keyword !== 'typedef') getOrCreate(nodes, `${keyword} ${name}`, () => node);
      if (keyword === 'typedef' || !nodes.has(name)) nodes.set(name, node);
    }
    return nodes;
  });

  nodeNamed(name: string): Node {
    return this.#named().get(name);
  }

  /** The type that C spells so, such as `struct trip` or `__u32`. A tag may stand without its keyword. */
  named(name: string): CType | undefined {
    const node = this.nodeNamed(name);
    if (node !== undefined) return this.typeOf(node);
    const all = this.#ir.withAllTypes();
    return all === this.#ir ? undefined : debugTypesOf(all).named(name);
  }

  nameOf(node: Node): string {
    return unquote(this.#ir.field(node, 'name') ?? '');
  }

  /** Such as `pointer_type` or `typedef`. */
  #tagOf(node: Node): string | undefined {
    return /^[^(]*\(tag: DW_TAG_(\w+)/.exec(this.#ir.metadata().get(node ?? '') ?? '')?.[1];
  }

  baseOf(node: Node): Node {
    const base = this.#ir.field(node, 'baseType');
    return base === 'null' ? undefined : base;
  }

  /** The node without its typedefs and qualifiers. */
  resolve(node: Node): Node {
    const tag = this.#tagOf(node) ?? '';
    return tag === 'typedef' || QUALIFIERS.test(tag) ? this.resolve(this.baseOf(node)) : node;
  }

  isPointer(node: Node): boolean {
    return this.#tagOf(this.resolve(node)) === 'pointer_type';
  }

  /** The members of a struct or union, or the enumerators of an enum. */
  elementsOf(node: Node): string[] {
    return this.#ir.list(this.#ir.field(this.resolve(node), 'elements'));
  }

  /** The nodes of a function's result and parameters, in that order. */
  signatureOf(fn: IrFunction): Node[] {
    return this.signatureOfType(this.#ir.field(this.#ir.debugNodeOf(fn), 'type'));
  }

  signatureOfType(node: Node): Node[] {
    const nodes = this.#ir.list(this.#ir.field(this.resolve(node), 'types'));
    return nodes.map((item) => (item === 'null' ? undefined : item));
  }

  prototypeOf(fn: IrFunction): Prototype {
    const ir = this.#ir;
    const [result, ...parameters] = this.signatureOf(fn);
    const variables = ir.list(ir.field(ir.debugNodeOf(fn), 'retainedNodes'));
    const names = new Map(variables.map((node) => [ir.field(node, 'arg'), this.nameOf(node)]));
    return {
      parameters: parameters.flatMap((node, index) =>
        node ? [{ name: names.get(String(index + 1)) || `arg${index}`, type: this.typeOf(node) }] : [],
      ),
      result: this.typeOf(result),
      variadic: fn.variadic,
    };
  }

  typeOf(node: Node): CType {
    return getOrCreate(this.#types, node, () => this.#convert(node));
  }

  #bits(node: Node, field: 'size' | 'offset'): number {
    return Number(this.#ir.field(node, field) ?? 0);
  }

  #convert(node: Node): CType {
    const text = this.#ir.metadata().get(node ?? '') ?? '';
    const tag = this.#tagOf(node) ?? '';
    if (text.includes('!DIBasicType(')) return this.#basic(node);
    if (text.includes('!DISubroutineType(')) return FUNCTION;
    if (QUALIFIERS.test(tag)) return this.typeOf(this.baseOf(node));
    switch (tag) {
      case 'typedef': {
        const base = this.typeOf(this.baseOf(node));
        if (base === FUNCTION) return base;
        const named = { ...base, name: this.nameOf(node) };
        return named.kind === 'integer' && /^__be(16|32|64)$/.test(named.name) ? { ...named, bigEndian: true } : named;
      }
      case 'pointer_type': {
        const base = this.baseOf(node);
        const toConst = this.#isConst(base);
        const name = `${toConst ? 'const ' : ''}${this.#spell(base)} *`;
        return { kind: 'pointer', name, size: 8, target: () => this.typeOf(base), toConst };
      }
      case 'array_type':
        return this.elementsOf(node)
          .map((range) => Math.max(Number(this.#ir.field(range, 'count')) || 0, 0))
          .reduceRight<CType>((element, length) => arrayOf(element, length), this.typeOf(this.baseOf(node)));
      case 'enumeration_type':
        return this.#enumeration(node);
      case 'structure_type':
      case 'union_type':
        return text.includes('DIFlagFwdDecl') ? { ...VOID, name: this.#spell(node) } : this.#struct(node);
      default:
        return VOID;
    }
  }

  #isConst(node: Node): boolean {
    return node !== this.resolve(node) && (this.#tagOf(node) === 'const_type' || this.#isConst(this.baseOf(node)));
  }

  /** A type's name, without laying out a struct, which may point to itself. */
  #spell(node: Node): string {
    const tag = this.#tagOf(node) ?? '';
    if (QUALIFIERS.test(tag)) return this.#spell(this.baseOf(node));
    if (tag === 'typedef') return this.nameOf(node);
    const keyword = { structure_type: 'struct', union_type: 'union' }[tag];
    return keyword ? `${keyword} ${this.nameOf(node)}`.trim() : this.typeOf(node).name;
  }

  #basic(node: Node): CType {
    const [name, size, encoding] = [this.nameOf(node), this.#bits(node, 'size') / 8, this.#ir.field(node, 'encoding')];
    if (encoding?.includes('float')) return { kind: size === 4 || size === 8 ? 'float' : 'bytes', name, size };
    const signed = encoding?.startsWith('DW_ATE_signed') ?? false;
    return { kind: 'integer', name, size, signed, bool: encoding === 'DW_ATE_boolean', char: name === 'char' };
  }

  #enumeration(node: Node): IntegerType {
    const base = this.typeOf(this.baseOf(node));
    const values = this.elementsOf(node).map(
      (item) => [this.nameOf(item), BigInt(this.#ir.field(item, 'value') ?? 0)] as const,
    );
    return {
      kind: 'integer',
      name: `enum ${this.nameOf(node)}`.trim(),
      size: this.#bits(node, 'size') / 8 || 4,
      signed: base.kind === 'integer' && base.signed,
      enumerators: new Map(values),
    };
  }

  #struct(node: Node): StructType {
    let overlapping = this.#tagOf(node) === 'union_type';
    const members = this.elementsOf(node).flatMap((item): Member[] => {
      const [name, type, bit] = [this.nameOf(item), this.typeOf(this.baseOf(item)), this.#bits(item, 'offset')];
      const offset = Math.floor(bit / 8);
      if (name === '') {
        if (type.kind !== 'struct') return [];
        overlapping ||= type.overlapping;
        return type.members.map((member) => ({ ...member, offset: offset + member.offset }));
      }
      const isBitField = this.#ir.field(item, 'flags')?.includes('DIFlagBitField');
      return [{ name, type, offset, ...(isBitField && { bits: { start: bit % 8, width: this.#bits(item, 'size') } }) }];
    });
    const size = this.#bits(node, 'size') / 8;
    return { kind: 'struct', name: this.#spell(node), tag: this.nameOf(node), size, members, overlapping };
  }
}

const tables = new WeakMap<IrModule, DebugTypes>();

export const debugTypesOf = (ir: IrModule): DebugTypes => getOrCreate(tables, ir, () => new DebugTypes(ir));
