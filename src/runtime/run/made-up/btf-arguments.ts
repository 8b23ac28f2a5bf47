/** fentry, fexit, fsession, LSM and BTF tracepoints, whose context is an array of the arguments and then the result. */
import type { Prototype } from '../../../object/ctype-from-btf.js';
import { arrayOf, structOf, tagBehind, unsigned } from '../../../object/ctype.js';
import type { CType } from '../../../object/ctype.js';
import { offsetsRead } from '../../../rewrite/stand-in/pointers.js';
import { lazy } from '../../../support/memo.js';
import { fail } from '../common/buffer.js';
import type { ContextLayout, MadeUpProgram } from './context-layout.js';
import { fields } from './struct-context.js';
import { kernelFunction, tracepointPrototype } from './kernel-types.js';
import { putWord, wordsIn } from './argument-words.js';

const MOST_ARGS = 12;
const SIZE = 8 * (2 * MOST_ARGS + 2);

function prototypeFor({ kind, target }: MadeUpProgram): Prototype | undefined {
  if (target === '') return undefined;
  if (kind === 'tp_btf') return tracepointPrototype(target);
  // A function may be named with its module, as in `fentry/nfs:nfs_open`.
  return kernelFunction(kind.startsWith('lsm') ? `bpf_lsm_${target}` : target.replace(/.*:/, ''));
}

/** fexit and fsession get the function's result. fmod_ret and LSM get the previous program's, as a whole 64-bit register. */
function resultFor({ kind }: MadeUpProgram, { result }: Prototype): CType {
  if (result.size === 0) return unsigned(8);
  return !/^(fexit|fsession)/.test(kind) && result.kind === 'integer' ? { ...result, size: 8 } : result;
}

/** A tracepoint extends no argument's sign, so a negative one keeps only the bytes of its type. */
function asTraced(args: readonly unknown[], tracepoint: string): readonly unknown[] {
  const isNegative = (value: unknown): value is number | bigint =>
    (typeof value === 'bigint' || Number.isInteger(value)) && (value as number) < 0;
  if (tracepoint === '' || !args.some(isNegative)) return args;
  const parameters = tracepointPrototype(tracepoint)?.parameters ?? [];
  return args.map((value, index) => {
    const type = parameters[index]?.type;
    if (!isNegative(value) || type?.kind !== 'integer' || type.size >= 8) return value;
    return value >= -(2 ** (type.size * 8 - 1)) ? Number(value) + 2 ** (type.size * 8) : value;
  });
}

export interface Arguments extends Pick<MadeUpProgram, 'object' | 'fn'> {
  /** Missing where nothing tells their types. */
  readonly parameters: readonly CType[] | undefined;
  /** Follows "and" in the error for too many. */
  readonly limit: string;
  /** Present if a result follows the arguments. */
  readonly result?: CType | 'unknown';
  /** The program may follow any pointer, not only those to structs. */
  readonly followsAll?: boolean;
}

export function argumentsOf({ object, fn, parameters, limit, result, followsAll }: Arguments): ContextLayout {
  const types = [...(parameters ?? []), ...(typeof result === 'object' ? [result] : [])];
  const words = types.flatMap((type) => Array<CType>(wordsIn(type)).fill(type));
  const offsetOf = (index: number): number =>
    8 * (parameters ? types.slice(0, index).reduce((sum, type) => sum + wordsIn(type), 0) : index);
  const lastRead = lazy(() => Math.floor(Math.max(0, ...offsetsRead(object, fn)) / 8));
  const leadsOn = (type: CType | undefined): boolean =>
    type?.kind === 'struct' || (followsAll ? type?.kind === 'pointer' : tagBehind(type) !== undefined);

  return {
    takes: result ? ['args', 'ret'] : ['args'],
    // With no prototype, only the program knows which of its arguments are pointers.
    follows: (offset) => !parameters || leadsOn(words[offset / 8]),
    write({ view }, { args = [], ret }) {
      const count = parameters?.length ?? Math.min(args.length, MOST_ARGS);
      // The result may stand last in args, as it does in the program's parameters.
      if (args.length > count + Number(result !== undefined && ret === undefined))
        fail(`args has ${args.length} values, and ${parameters ? limit : `the most is ${count}`}.`);
      if (!parameters && ret !== undefined && lastRead() > count) {
        fail(
          `this kernel does not know its target, so ret follows the last of args. That is too early: the program reads ${lastRead() + 1} values, and args has ${count}. Give every argument.`,
        );
      }
      args.forEach((value, index) => putWord(view, offsetOf(index), value, index, types[index]));
      putWord(view, offsetOf(count), ret, undefined, types[count]);
      return SIZE;
    },
  };
}

export function argumentArray(program: MadeUpProgram): ContextLayout {
  const { kind, target } = program;
  const prototype = prototypeFor(program);
  const parameters = prototype?.parameters.map(({ type }) => type);
  const hasResult = !/^(fentry|tp_btf)/.test(kind);
  const result = hasResult ? (prototype ? resultFor(program, prototype) : 'unknown') : undefined;
  const limit = `${target} has ${parameters?.length} in this kernel`;
  const layout = argumentsOf({ ...program, parameters, limit, result });
  const words = parameters?.reduce((sum, type) => sum + wordsIn(type), Number(hasResult));
  return {
    ...layout,
    size: words === undefined || prototype!.variadic ? undefined : 8 * words,
    write: (memory, input) =>
      layout.write(memory, kind === 'tp_btf' ? { ...input, args: asTraced(input.args ?? [], target) } : input),
  };
}

const RAW_ARGUMENTS = structOf('bpf_raw_tracepoint_args', 8 * MOST_ARGS, {
  args: [0, arrayOf(unsigned(8), MOST_ARGS)],
});

/** Writes the arguments of a raw tracepoint, whose program knows nothing of their types. */
export function putRawArguments(view: DataView, at: number, args: readonly unknown[], tracepoint: string): void {
  if (args.length > MOST_ARGS) fail(`args has ${args.length} values, and the most is ${MOST_ARGS}.`);
  asTraced(args, tracepoint).forEach((value, index) => putWord(view, at + 8 * index, value, index));
}

export function rawArguments(program: MadeUpProgram): ContextLayout {
  const { context } = program;
  const byFields = fields({
    ...program,
    context: context?.kind === 'struct' && context.size > 0 ? context : RAW_ARGUMENTS,
  });
  return {
    ...byFields,
    takes: ['args', 'ctx'],
    follows: () => false,
    write(memory, input) {
      const size = byFields.write(memory, input);
      putRawArguments(memory.view, 0, input.args ?? [], program.target);
      return Math.max(size, RAW_ARGUMENTS.size);
    },
  };
}
