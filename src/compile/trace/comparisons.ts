/** Finds the comparisons of a function's C in its unoptimised IR, with their operands and types. */
import { isChoice } from '../instrument/places.js';
import type { Place, Places } from '../instrument/places.js';
import { opcodeOf } from '../ir/blocks.js';
import type { IrBlock } from '../ir/blocks.js';
import type { Comparison, OperandType, Operator } from './path-map.js';
import type { ValueTypes } from './value-types.js';

/** A comparison, with the operands that its markers take. */
export interface Found {
  readonly comparison: Comparison;
  readonly operands: readonly string[];
  /** It is written as the opposite of the IR's, as `x == 0` is for `!x`. */
  readonly reversed: boolean;
}

const OPERATORS: Record<string, Operator> = { eq: '==', ne: '!=', lt: '<', le: '<=', gt: '>', ge: '>=' };
const COMPARISON = /= icmp (?:samesign )?([su]?)(\w\w) (.+) ([%@]?[\w.$-]+), ([%@]?[\w.$-]+)(?:, !.*)?$/;
/** What clang puts between a comparison and its use, for `!`, for `likely()` and for a change of type. */
const PASSES_ON =
  /= (?:xor i1|[sz]ext i\d+|icmp ne i\d+|call i64 @llvm\.expect\.i64\(i64) (%[\w.$-]+)(?:, true| to |, 0\b|, i64)/;
const READS_BOOL = /= trunc (?:nuw )?i8 /;

const constantOf = (value: string): bigint | undefined =>
  value === 'null' ? 0n : /^-?\d+$/.test(value) ? BigInt(value) : undefined;

export class Comparisons {
  readonly #places: Places;
  readonly #types: ValueTypes;
  readonly #definitions: ReadonlyMap<string, string>;
  readonly #withOperands: boolean;
  /** The truth values that decide a branch. */
  readonly #deciding = new Set<string>();
  /** Those that the C negates. */
  readonly #negated = new Set<string>();

  constructor(
    blocks: readonly IrBlock[],
    definitions: ReadonlyMap<string, string>,
    { places, types, withOperands }: { places: Places; types: ValueTypes; withOperands: boolean },
  ) {
    this.#places = places;
    this.#types = types;
    this.#definitions = definitions;
    this.#withOperands = withOperands;
    const decides = (value: string): void => {
      const { root } = this.rootOf(value);
      const definition = definitions.get(root) ?? '';
      this.#deciding.add(root);
      if (definition.includes('= phi i1 ')) for (const [, part] of definition.matchAll(/\[ (%[^,]+),/g)) decides(part!);
    };
    for (const instruction of blocks.flatMap(({ instructions }) => instructions)) {
      const chosenBy = /^(?:br|\S+ = select) i1 (%[^,]+),/.exec(instruction)?.[1];
      if (chosenBy) decides(chosenBy);
      const negation = /^(\S+) = xor i1 /.exec(instruction)?.[1];
      if (!negation) continue;
      const { root, inverted } = this.rootOf(negation);
      this.#negated[inverted ? 'add' : 'delete'](root);
    }
  }

  /** The truth value that `value` merely passes on, and whether it does so inverted. */
  rootOf(value: string): { root: string; inverted: boolean } {
    let [at, inverted] = [value, false];
    let found = { root: value, inverted };
    for (;;) {
      const definition = this.#definitions.get(at) ?? '';
      if (/= icmp |= (phi|call( \w+)*) i1 /.test(definition) || READS_BOOL.test(definition))
        found = { root: at, inverted };
      const source = PASSES_ON.exec(definition)?.[1];
      if (!source) return found;
      if (opcodeOf(definition) === 'xor') inverted = !inverted;
      at = source;
    }
  }

  /** The comparison behind a branch's condition, given as `rootOf` found it. */
  ofBranch(root: string, negated: boolean, place: Place | undefined): Found | undefined {
    const definition = this.#definitions.get(root) ?? '';
    if (!isChoice(root, this.#definitions) || definition.includes('= phi ')) return undefined;
    const own = this.#places.of(definition) ?? place;
    if (!own) return undefined;
    if (definition.includes('= icmp ') && !/^%loadedv/.test(root)) return this.#compared(root, negated, own, false);
    return this.#truthTest({ kind: 'bool', bits: 1, signed: false }, negated, own, true);
  }

  /** A comparison whose result is used as a value, so that no way shows its outcome. */
  ofValue(instruction: string): Found | undefined {
    const value = instruction.includes(' = icmp ') ? instruction.slice(0, instruction.indexOf(' ')) : undefined;
    if (!value || !this.#withOperands || /^%loadedv/.test(value) || this.rootOf(value).root !== value) return undefined;
    const place = isChoice(value, this.#definitions) ? this.#places.of(instruction) : undefined;
    return place && this.#compared(value, this.#negated.has(value), place, true);
  }

  ofSwitch(terminator: string, place: Place | undefined): Found | undefined {
    const [, bits, value] = /^switch i(\d+) ([^,]+),/.exec(terminator) ?? [];
    if (!place || !value || Number(bits) > 64 || !isChoice(value, this.#definitions)) return undefined;
    const cases = [...terminator.matchAll(/ i\d+ (-?\d+), label/g)].map(([, text]) => BigInt(text!));
    const type = this.#integerType(Number(bits), '', [value, ...cases.map(String)]);
    const left = this.#withOperands ? 'logged' : undefined;
    const rest = { right: undefined, implicit: false, negated: false, choosesWay: true };
    const comparison: Comparison = { place, operator: 'switch', type, left, cases, ...rest };
    return { comparison, operands: left ? [`i${bits} ${value}`] : [], reversed: false };
  }

  #truthTest(type: OperandType, negated: boolean, place: Place, choosesWay: boolean): Found {
    const operator = negated ? '==' : '!=';
    const rest = { left: undefined, right: 0n, implicit: true, negated: false };
    return { comparison: { place, operator, type, choosesWay, ...rest }, operands: [], reversed: negated };
  }

  #compared(value: string, negated: boolean, place: Place, asValue: boolean): Found | undefined {
    const [, sign, predicate, irType, left, right] = COMPARISON.exec(this.#definitions.get(value)!) ?? [];
    const bits = /^i\d+$/.test(irType ?? '') ? Number(irType!.slice(1)) : undefined;
    const isPointer = /^ptr( addrspace\(\d+\))?$|^[^,]*\*$/.test(irType ?? '');
    if (!isPointer && !(bits && bits <= 64)) return undefined;
    const type: OperandType = bits
      ? this.#integerType(bits, sign!, [left!, right!])
      : { kind: 'pointer', bits: 64, signed: false };
    const choosesWay = this.#deciding.has(value);
    const implicit = value.startsWith('%tobool');
    const operands: string[] = [];
    // Logging a local's address would keep it in memory, where the verifier knows less of it than of a register.
    const isNullTest = isPointer && [left, right].includes('null');
    const operand = (text: string): Comparison['left'] => {
      const constant = constantOf(text);
      if (constant !== undefined || !this.#withOperands || (isNullTest && !asValue)) return constant;
      if (!isNullTest) operands.push(`${irType} ${text}`);
      return isNullTest ? undefined : 'logged';
    };
    const sides = { left: operand(left!), right: operand(right!) };
    if (isNullTest && asValue) operands.push(`i1 ${value}`);
    const reversed = implicit && negated;
    const operator = reversed ? '==' : OPERATORS[predicate!]!;
    const comparison = { place, operator, type, ...sides, implicit, negated: negated && !implicit, choosesWay };
    return { comparison, operands, reversed };
  }

  /** `sign` is that of an ordering comparison. It decides, since C may have converted an operand. */
  #integerType(bits: number, sign: string, values: readonly string[]): OperandType {
    const traits = values.map((value) => this.#types.traitsOf(value));
    const signs = traits.flatMap(({ signed }) => signed ?? []);
    const signed = signs.length > 0 ? signs.every(Boolean) : values.some((value) => value[0] === '-');
    return {
      kind: 'integer',
      bits,
      signed: sign ? sign === 's' : signed,
      bigEndian: sign ? undefined : traits.find(({ bigEndian }) => bigEndian)?.bigEndian,
      enumerators: traits.find(({ enumerators }) => enumerators)?.enumerators,
    };
  }
}
