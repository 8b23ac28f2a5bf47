/**
 * Adds an entry for each function that a test calls: a BPF function that takes 64-bit words, and calls the C function
 * with them. Generated code can call an entry whatever the C prototype is.
 */
import type { Prototype } from '../../../object/ctype-from-btf.js';
import type { CType } from '../../../object/ctype.js';
import { freeNodeNumber } from '../../ir/debug-info.js';
import { IrModule, returnTypeOf, unreadable } from '../../ir/module.js';
import type { IrFunction } from '../../ir/module.js';
import { debugTypesOf } from '../../ir/debug-types.js';

export interface Entry {
  readonly id: string;
  /** The C function that it calls. */
  readonly name: string;
  /** By parameter: a function's name or a number in decimal, which stands in the code in place of the word. */
  readonly constants: Readonly<Record<number, string>>;
}

/** With more words than this, an entry takes one pointer to them all. */
const REGISTERS = 5;

/** The word for such an argument is its address. */
export const isPassedInMemory = (type: CType): boolean =>
  type.kind !== 'pointer' && (type.kind !== 'integer' || type.size > 8);

/**
 * Such a result is stored at an address, which is the entry's last word. A pointer is among them because the verifier
 * lets no function return a pointer to a stack frame.
 */
export const isReturnedInMemory = (type: CType): boolean =>
  type.kind === 'pointer' || (type.kind !== 'void' && isPassedInMemory(type));

const isIrPointer = (type: string): boolean => type.startsWith('ptr') || type.endsWith('*');

/** For each parameter in the IR, its index in the C. The place of a large result comes first there, and counts as last. */
export function parameterIndexesOf(fn: IrFunction, { parameters }: Prototype): number[] {
  const result = /\bsret\(/.test(fn.parameters[0]?.attributes ?? '') ? [parameters.length] : [];
  const all = [...result, ...parameters.keys()];
  // Newer versions of clang pass nothing for an empty struct.
  const indexes = all.length === fn.parameters.length ? all : all.filter((index) => parameters[index]?.type.size !== 0);
  if (indexes.length !== fn.parameters.length) throw unreadable(`the parameters of ${fn.name}()`);
  return indexes;
}

/** The lines that give `%a0`, `%a1` and so on their values, and the arguments of the call. */
function argumentsOf(ir: IrModule, fn: IrFunction, prototype: Prototype, { constants }: Entry): [string[], string[]] {
  const words = parameterIndexesOf(fn, prototype);
  const { parameters } = prototype;
  const lines: string[] = [];
  const args = fn.parameters.map(({ type, attributes }, at) => {
    const index = words[at]!;
    const [word, value, constant] = [`%w${index}`, `%a${index}`, constants[index]];
    const target = constant === undefined ? undefined : ir.functions.get(constant);
    if (target) {
      const own = `${returnTypeOf(target)} (${target.parameters.map((one) => one.type).join(', ')})`;
      lines.push(`${value} = bitcast ${ir.pointerTo(own)} @${target.name} to ${type}`);
    } else if (/\bbyval\(/.test(attributes)) {
      // Clang 14 would copy the struct byte by byte, and the verifier allows that of no pointer in it.
      const words = `[${Math.ceil(parameters[index]!.type.size / 8)} x i64]`;
      const pointer = ir.pointerTo(words);
      lines.push(`%p${index} = inttoptr i64 ${word} to ${pointer}`, `%c${index} = alloca ${words}, align 8`);
      lines.push(`%v${index} = load ${words}, ${pointer} %p${index}, align 8`);
      lines.push(`store ${words} %v${index}, ${pointer} %c${index}, align 8`);
      lines.push(`${value} = bitcast ${pointer} %c${index} to ${type}`);
    } else if (isIrPointer(type)) lines.push(`${value} = inttoptr i64 ${constant ?? word} to ${type}`);
    else if (isPassedInMemory(parameters[index]!.type)) {
      lines.push(`%p${index} = inttoptr i64 ${word} to ${ir.pointerTo(type)}`);
      lines.push(`${value} = load ${type}, ${ir.pointerTo(type)} %p${index}, align 8`);
    } else lines.push(`${value} = ${type === 'i64' ? 'bitcast' : 'trunc'} i64 ${constant ?? word} to ${type}`);
    return `${type} ${attributes.replace(/\bnoundef\b/, '')} ${value}`;
  });
  return [lines, args];
}

function returning(ir: IrModule, type: string, { parameters, result }: Prototype): string[] {
  if (type === 'void') return ['ret i64 0'];
  if (!isReturnedInMemory(result))
    return [`%word = ${type === 'i64' ? 'bitcast' : 'zext'} ${type} %result to i64`, 'ret i64 %word'];
  return [
    `%place = inttoptr i64 %w${parameters.length} to ${ir.pointerTo(type)}`,
    `store ${type} %result, ${ir.pointerTo(type)} %place, align 8`,
    'ret i64 0',
  ];
}

/** `node` is the first of four free numbers of debug nodes. */
function entryLines(ir: IrModule, fn: IrFunction, entry: Entry, node: number): string[] {
  const prototype = debugTypesOf(ir).prototypeOf(fn);
  const count = prototype.parameters.length + Number(isReturnedInMemory(prototype.result));
  const words = Array.from({ length: count }, (_, index) => `%w${index}`);
  const pointer = ir.pointerTo('i64');
  const packed = count > REGISTERS;
  const unpacking = words.flatMap((word, index) => [
    `%s${index} = getelementptr i64, ${pointer} %pack, i32 ${index}`,
    `${word} = load i64, ${pointer} %s${index}, align 8`,
  ]);
  const [conversions, args] = argumentsOf(ir, fn, prototype, entry);
  const result = returnTypeOf(fn);
  // A function with variable arguments gets only its fixed ones.
  const callee = fn.variadic ? `${result} (${[...fn.parameters.map(({ type }) => type), '...'].join(', ')})` : result;
  const body = [
    ...(packed ? unpacking : []),
    ...conversions,
    `${result === 'void' ? '' : '%result = '}call ${callee} @${fn.name}(${args.join(', ')}), !dbg !${node + 1}`,
    ...returning(ir, result, prototype).map((line) => `${line}, !dbg !${node + 1}`),
  ];
  const own = ir.debugNodeOf(fn);
  const [file, line, unit] = ['file', 'line', 'unit'].map((field) => ir.field(own, field));
  const targetAttributes = ir.attributesOf(fn).filter((attribute) => attribute[0] === '"');
  const list = packed ? `${pointer} %pack` : words.map((word) => `i64 ${word}`).join(', ');
  // Clang keeps a weak function as it is, and libbpf has the verifier treat a hidden one as static.
  return [
    `define weak hidden i64 @${entry.id}(${list}) noinline nounwind ${targetAttributes.join(' ')} !dbg !${node} {`,
    'entry:',
    ...body.map((instruction) => `  ${instruction}`),
    '}',
    `!${node} = distinct !DISubprogram(name: "${entry.id}", scope: ${file}, file: ${file}, line: ${line}, scopeLine: ${line}, ` +
      `type: !${node + 2}, flags: DIFlagPrototyped, spFlags: DISPFlagDefinition | DISPFlagOptimized, unit: ${unit})`,
    `!${node + 1} = !DILocation(line: ${line}, scope: !${node})`,
    // The verifier allows a tail call only in a function that returns an integer.
    `!${node + 2} = !DISubroutineType(types: !{!${node + 3}})`,
    `!${node + 3} = !DIBasicType(name: "long", size: 64, encoding: DW_ATE_signed)`,
  ];
}

export function withEntries(ir: IrModule, entries: readonly Entry[]): IrModule {
  const first = freeNodeNumber(ir);
  const added = entries.flatMap((entry, i) => entryLines(ir, ir.functions.get(entry.name)!, entry, first + 4 * i));
  return new IrModule([...ir.lines, ...added, ''].join('\n'));
}
