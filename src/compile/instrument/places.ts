/** Which instructions stand for something that the user wrote, and where. */
import { readFileSync, realpathSync } from 'node:fs';
import { getOrCreate } from '../../support/memo.js';
import { opcodeOf } from '../ir/blocks.js';
import type { IrFunction, IrModule } from '../ir/module.js';

/** A line as an object's records name it. */
export interface SourceLine {
  readonly file: string;
  readonly line: number;
}

export interface Place {
  /** A real path. */
  readonly file: string;
  readonly line: number;
  /** In bytes, from 1. It is 0 where clang gave none. */
  readonly column: number;
}

/** Clang's own housekeeping, which it places on whatever line came last. */
const HOUSEKEEPING = /@llvm\.(dbg|lifetime)\.|%cleanup\.|^#dbg|^unreachable|^\S+ = (phi|bitcast|alloca) /;

/**
 * What macros of libbpf decide when they are compiled or loaded: whether the argument of `bpf_htons` is a constant, and
 * the size and sign of a bit field. No test can take their other ways.
 */
const SETTLED = /@llvm\.is\.constant|@llvm\.bpf\.preserve\.field\.info.*, i64 [13]\)/;

/** Whether the user's C has a choice where the IR tests this value. */
export function isChoice(value: string, definitions: ReadonlyMap<string, string>): boolean {
  if (value[0] !== '%' || value.startsWith('%cleanup.')) return false;
  const definition = definitions.get(value) ?? '';
  const operand = /= (?:zext|trunc|icmp ne) \w+ (%[\w.]+)/.exec(definition)?.[1];
  return operand ? isChoice(operand, definitions) : !SETTLED.test(definition);
}

export class Places {
  readonly #ir: IrModule;
  readonly #isSystem: (path: string) => boolean;
  readonly #scopes = new Map<string, string | undefined>();
  readonly #texts = new Map<string, string[]>();

  constructor(ir: IrModule, isSystem: (path: string) => boolean) {
    this.#ir = ir;
    this.#isSystem = isSystem;
  }

  ofFunction(fn: IrFunction): Place | undefined {
    const node = this.#ir.debugNodeOf(fn);
    const file = node && this.#fileOf(node);
    const line = Number(this.#ir.field(node, 'line'));
    return file && line ? { file, line, column: 0 } : undefined;
  }

  /** Missing for an instruction of a system header, or of no line at all. */
  of(instruction: string): Place | undefined {
    const node = /, !dbg (!\d+)/.exec(instruction)?.[1];
    return node === undefined ? undefined : this.#at(node);
  }

  /** The same, but only if running the instruction means that its line has run. */
  ofCode(instruction: string): Place | undefined {
    const place = HOUSEKEEPING.test(instruction) ? undefined : this.of(instruction);
    if (!place) return undefined;
    const line = this.#texts.get(place.file)![place.line - 1] ?? '';
    const text = line.slice(Math.max(place.column - 1, 0)).trimStart();
    const isJump = opcodeOf(instruction) === 'br' && instruction.startsWith('br label');
    return (isJump ? /^(return|break|continue|goto)\b/.test(text) : text[0] !== '}') ? place : undefined;
  }

  #at(node: string): Place | undefined {
    const text = this.#ir.metadata().get(node) ?? '';
    const field = (name: string): string | undefined => new RegExp(`\\b${name}: (!?\\d+)`).exec(text)?.[1];
    const caller = field('inlinedAt');
    if (caller) return this.#at(caller);
    const [file, line] = [this.#fileOf(field('scope') ?? ''), Number(field('line'))];
    return file && line ? { file, line, column: Number(field('column') ?? 0) } : undefined;
  }

  #fileOf(scope: string): string | undefined {
    return getOrCreate(this.#scopes, scope, () => {
      const named = this.#ir.fileOf(scope);
      if (!named || this.#isSystem(named)) return undefined;
      try {
        const path = realpathSync(named);
        getOrCreate(this.#texts, path, () => readFileSync(path, 'latin1').split('\n'));
        return path;
      } catch {
        // A #line directive may name a file that is not here.
        return undefined;
      }
    });
  }
}

const FIRST_WAY = /^(if\.then|cond\.true|(for|while|do)\.body|land\.(lhs\.true|rhs))\d*(\.way\d+)*$/;
const SECOND_WAY =
  /^(if\.(else|end)|cond\.false|(for|while|do)\.end|for\.cond\.cleanup|lor\.(lhs\.false|rhs))\d*(\.way\d+)*$/;

/** Clang writes `if (!x)` as a branch on `x` with its targets swapped, which only the names of its blocks show. */
export const areSwapped = ([first = '', second = '']: readonly string[]): boolean =>
  FIRST_WAY.test(second) || SECOND_WAY.test(first);

/** BPF_PROG and its like make two functions of one: libbpf's, which has the name, calls the user's. */
export const isWrapper = (ir: IrModule, { name }: IrFunction): boolean => ir.functions.has(`____${name}`);
export const isWrapped = (ir: IrModule, { name }: IrFunction): boolean =>
  name.startsWith('____') && ir.functions.has(name.slice(4));
