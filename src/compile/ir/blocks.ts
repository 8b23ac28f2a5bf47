/** A function of unoptimised IR as basic blocks, and what its calls mean for the flow through them. */
import { unreadable } from './module.js';
import type { IrFunction, IrModule } from './module.js';

export interface IrBlock {
  /** Without its `%`. */
  readonly label: string;
  /** Each is whole, also where clang spread it over lines. The last is the terminator. */
  readonly instructions: string[];
}

const NAME = String.raw`(?:"[^"]*"|[\w.$-]+)`;
const LABEL = new RegExp(`^(${NAME}):`);
const TARGET = new RegExp(`label %(${NAME})`, 'g');
const CALLEE = new RegExp(`([@%]${NAME})\\(`);
const TAIL_CALL = '12';

export function irBlocksOf(ir: IrModule, fn: IrFunction): IrBlock[] {
  const blocks: IrBlock[] = [];
  for (const line of ir.lines.slice(fn.start + 1, fn.end)) {
    const label = LABEL.exec(line)?.[1];
    const instructions = blocks.at(-1)?.instructions;
    if (label !== undefined) blocks.push({ label, instructions: [] });
    else if (!instructions) throw unreadable(`the start of ${fn.name}()`);
    else if (/^( {4,}[^ #]| {2}\])/.test(line)) instructions.push(`${instructions.pop()}\n${line}`);
    else if (line.trim() !== '') instructions.push(line.trim());
  }
  return blocks;
}

export const opcodeOf = (instruction: string): string =>
  /^(?:%\S+ = )?(?:(?:must|no)?tail )?(\S+)/.exec(instruction)![1]!;

/** The labels that a terminator can lead to, each once. A `switch` has its default first. */
export const successorsOf = (terminator: string): string[] => [
  ...new Set([...terminator.matchAll(TARGET)].map(([, label]) => label!)),
];

export const retarget = (terminator: string, from: string, to: string): string =>
  terminator.replace(TARGET, (whole, label) => (label === from ? `label %${to}` : whole));

/** The instruction that gives each register its value. */
export function definitionsIn(blocks: readonly IrBlock[]): Map<string, string> {
  const all = blocks.flatMap(({ instructions }) => instructions);
  return new Map(all.filter((one) => one[0] === '%').map((one) => [one.slice(0, one.indexOf(' ')), one]));
}

/** The function that a call names, with its `@`, or the register that it goes through. */
export const calledNameOf = (instruction: string): string | undefined =>
  opcodeOf(instruction) === 'call' && !/ asm /.test(instruction) ? CALLEE.exec(instruction)?.[1] : undefined;

/** Finds the calls that may never return, such as tail calls. What follows one runs less often than what precedes it. */
export class NoReturnCalls {
  readonly #ir: IrModule;
  /** A helper is declared as a pointer whose value is its number. */
  readonly #helpers = new Map<string, string>();
  readonly #functions = new Map<string, boolean>();

  constructor(ir: IrModule) {
    this.#ir = ir;
    for (const line of ir.lines) {
      const helper = line[0] === '@' && /^(@\S+) = .* inttoptr \(i64 (\d+) to /.exec(line);
      if (helper) this.#helpers.set(helper[1]!, helper[2]!);
    }
  }

  mayLeave(instruction: string, definitions: ReadonlyMap<string, string>): boolean {
    if (opcodeOf(instruction) !== 'call') return false;
    if (/ asm /.test(instruction)) return /call|exit|skb\[/.test(instruction.slice(instruction.indexOf(' asm ')));
    const callee = calledNameOf(instruction);
    if (callee?.[0] === '@') return this.functionMayLeave(callee.slice(1));
    const helper = callee
      ? this.#helpers.get(/ (@[^ ,]+),/.exec(definitions.get(callee) ?? '')?.[1] ?? '')
      : / inttoptr \(i64 (\d+) to /.exec(instruction)?.[1];
    return helper === undefined || helper === TAIL_CALL;
  }

  functionMayLeave(name: string): boolean {
    const fn = this.#ir.functions.get(name);
    // The old loads from a packet end the program when they are out of bounds.
    if (!fn) return /^(bpf_throw$|llvm\.bpf\.load\.)/.test(name);
    if (!this.#functions.has(name)) {
      this.#functions.set(name, true);
      const blocks = irBlocksOf(this.#ir, fn);
      const definitions = definitionsIn(blocks);
      const leaves = blocks.some(({ instructions }) => instructions.some((one) => this.mayLeave(one, definitions)));
      this.#functions.set(name, leaves);
    }
    return this.#functions.get(name)!;
  }
}
