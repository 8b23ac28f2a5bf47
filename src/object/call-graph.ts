/** Which functions of an object call which, and which lines of C their instructions came from. */
import { getOrCreate } from '../support/memo.js';
import { Code, slotsOf } from './instruction.js';
import type { Instruction, LineRecord } from './instruction.js';
import type { BpfFunction, BpfObject } from './model.js';

const calleeLists = new WeakMap<BpfFunction, string[]>();

/** The ids of the functions that `fn` calls or hands to a helper, in the order of first use. */
export function calleesOf(fn: BpfFunction): string[] {
  return getOrCreate(calleeLists, fn, () => {
    const ids = new Set<string>();
    for (const { callee } of fn.instructions) if (callee !== undefined) ids.add(callee);
    return [...ids];
  });
}

/** `roots` and all that they call, in the order in which libbpf joins a program's functions. */
export function reachableFrom(object: BpfObject, roots: readonly BpfFunction[]): BpfFunction[] {
  const found = new Set<BpfFunction>();
  const pending = roots.toReversed();
  for (let fn = pending.pop(); fn; fn = pending.pop()) {
    if (found.has(fn)) continue;
    found.add(fn);
    for (const id of calleesOf(fn).toReversed()) pending.push(object.functions.get(id)!);
  }
  return [...found];
}

export interface SourcePlace {
  function: BpfFunction;
  file: string | undefined;
  line: number;
  text: string;
}

/** Where the instruction that the verifier numbers `slot` in `program` came from. */
export function sourceOf(object: BpfObject, program: BpfFunction, slot: number): SourcePlace | undefined {
  let at = 0;
  for (const fn of reachableFrom(object, [program])) {
    let record: Instruction['line'];
    for (const instruction of fn.instructions) {
      // Line 0 marks code that clang merged from several lines.
      if (instruction.line?.line) record = instruction.line;
      at += slotsOf(instruction);
      if (at <= slot) continue;
      const [file, text] = [record?.file, record?.text].map((offset) => offset && object.btf?.string(offset));
      return { function: fn, file: file || undefined, line: record?.line ?? 0, text: text || '' };
    }
  }
  return undefined;
}

const firstLineOf = (fn: BpfFunction): LineRecord | undefined => fn.instructions.find(({ line }) => line?.line)?.line;

/** The functions that hold instructions from `fn`'s own lines: those from its first up to the next function's. */
export function inlinedInto(object: BpfObject, fn: BpfFunction): BpfFunction[] {
  const first = firstLineOf(fn);
  if (!first) return [];
  const others = [...object.functions.values()].filter((other) => other !== fn);
  const starts = others.map(firstLineOf).filter((start) => start?.file === first.file) as LineRecord[];
  // One macro can define several functions on one line.
  if (starts.some(({ line }) => line === first.line)) return [];
  const end = starts.reduce((least, { line }) => (line > first.line ? Math.min(least, line) : least), Infinity);
  const own = new Set(
    fn.instructions.flatMap(({ line }) =>
      line?.file === first.file && line.line >= first.line && line.line < end ? [line.line] : [],
    ),
  );
  return others.filter(({ instructions }) =>
    instructions.some(({ line }) => line?.file === first.file && own.has(line.line)),
  );
}

/**
 * The lines that are surely in the function's own braces, and not in something that it inlined. Its exit is one. They
 * go back from there to its declaration, or without a record of that, for as long as no declaration could lie between.
 */
function bodyLinesOf({ btf }: BpfObject, fn: BpfFunction): { file: number; lines: Set<number> } | undefined {
  const end = fn.instructions.findLastIndex(({ code }) => code === Code.EXIT);
  const exit = fn.instructions.findLast(({ line }, index) => line && index <= end)?.line;
  if (!exit?.line || !btf) return undefined;
  const records = fn.instructions.flatMap(({ line }) =>
    line?.file === exit.file && line.line > 0 && line.line <= exit.line ? line : [],
  );
  records.sort((a, b) => b.line - a.line);
  const declares = ({ text }: LineRecord): boolean =>
    btf
      .string(text)
      .match(/\w+(?=\s*\()/g)
      ?.some((word) => word === fn.name) ?? false;
  const first = records.find(declares)?.line;
  const lines = new Set<number>();
  let previous = exit.line;
  for (const { line, text } of records) {
    const indented = /^\s/.test(btf.string(text));
    if (first === undefined ? previous - line > 2 || (!indented && line < exit.line) : line < first) break;
    if (indented || first !== undefined) lines.add(line);
    previous = line;
  }
  return { file: exit.file, lines };
}

/** Those of `others` that hold lines of this program's body. Programs share much inlined code, so this is more wary than `inlinedInto`. */
export function holdersOfBody(object: BpfObject, program: BpfFunction, others: readonly BpfFunction[]): BpfFunction[] {
  const body = bodyLinesOf(object, program);
  const holds = ({ line }: Instruction): boolean =>
    line !== undefined && line.file === body?.file && body.lines.has(line.line);
  return others.filter(({ id, instructions }) => id !== program.id && instructions.some(holds));
}
