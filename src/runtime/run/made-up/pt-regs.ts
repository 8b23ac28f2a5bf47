/** Probes, whose context is the registers of the probed code. */
import { VOID } from '../../../object/ctype.js';
import { HAS_WRAPPER } from '../../../rewrite/stand-in/context-memory.js';
import { decoderOf } from '../../../values/decode.js';
import { fail } from '../common/buffer.js';
import type { RunResult } from '../common/types.js';
import type { ContextLayout, MadeUpProgram } from './context-layout.js';
import { kernelFunction, kernelType } from './kernel-types.js';
import { KernelStruct, contentOf } from './memory.js';
import { linked } from './piece.js';
import type { ContextMemory } from './context-memory.js';
import { putWord } from './argument-words.js';

/** Offsets in `struct pt_regs`. */
interface Architecture {
  readonly args: readonly number[];
  readonly syscallArgs: readonly number[];
  readonly result: number;
  readonly stackPointer: number;
  /** From the stack pointer at a function's start to its first argument that has no register. */
  readonly stackArgs: number;
  /** Where the first argument of a system call is kept once its register holds the result. */
  readonly firstKept?: number;
}

const ARCHITECTURES: Partial<Record<NodeJS.Architecture, Architecture>> = {
  x64: {
    args: [112, 104, 96, 88, 72, 64],
    syscallArgs: [112, 104, 96, 56, 72, 64],
    result: 80,
    stackPointer: 152,
    stackArgs: 8,
  },
  arm64: {
    args: [0, 8, 16, 24, 32, 40, 48, 56],
    syscallArgs: [0, 8, 16, 24, 32, 40],
    result: 0,
    stackPointer: 248,
    stackArgs: 0,
    firstKept: 272,
  },
};

/** Where, after the context, a system call's own registers are put, or else the made-up stack. */
const BEHIND = 384;
const SIZE = 2 * BEHIND;
const MOST_ARGS = 32;
const WRAPPER = /^__(x64|arm64)_sys_/;

/** With a wrapper, the probed function's only argument points to the system call's own registers. */
function putSyscall(
  memory: ContextMemory,
  architecture: Architecture,
  args: readonly unknown[],
  wrapped: boolean,
): void {
  const { syscallArgs, firstKept } = architecture;
  const start = wrapped ? BEHIND : 0;
  if (args.length > syscallArgs.length)
    fail(`args has ${args.length} values, and a system call has ${syscallArgs.length} at the most.`);
  args.forEach((value, index) => putWord(memory.view, start + syscallArgs[index]!, value, index));
  if (firstKept !== undefined) putWord(memory.view, start + firstKept, args[0], 0);
  if (wrapped) memory.view.setBigUint64(architecture.args[0]!, memory.addressOf(BEHIND, 'kernel'), true);
}

/**
 * BPF_KSYSCALL reads behind a wrapper through CO-RE, which fails for the registers as <linux/ptrace.h> names them. Such
 * a program loads only where libbpf finds no wrapper.
 */
function needsNoWrapper({ object: { btf }, fn }: MadeUpProgram): boolean {
  const own = btf?.find('pt_regs', 'struct');
  const names = kernelType('pt_regs')?.members.map(({ name }) => name);
  return (
    own !== undefined &&
    fn.instructions.some(({ symbol }) => symbol?.name === HAS_WRAPPER) &&
    btf!.typeOf(own, 'struct').members.some(({ name }) => name === 'rdi' && !names?.includes(name))
  );
}

export function registers(program: MadeUpProgram): ContextLayout {
  const { object, kind, target, context } = program;
  const inUser = /^u/.test(kind);
  // The type's name alone, as the option `types` gives it, does not say which end it probes.
  const returns = /ret|session|^$/.test(kind);
  const syscall = /syscall/.test(kind) || WRAPPER.test(target);
  const wrapped = syscall && !needsNoWrapper(program);
  const type = context?.size ? context : (kernelType('pt_regs') ?? VOID);
  const prototype = inUser || syscall || target === '' ? undefined : kernelFunction(target);
  // A struct passed by value takes a register for each word, so from there on the test gives words.
  const types = prototype?.parameters.every(({ type }) => type.size <= 8)
    ? prototype.parameters.map(({ type }) => type)
    : [];
  const architecture = ARCHITECTURES[process.arch];

  return {
    takes: returns ? ['args', 'ret', 'ctx'] : ['args', 'ctx'],
    follows: () => false,
    wrapped,
    write(memory, { args = [], ret, ctx }) {
      if (ctx !== undefined) memory.context.set(linked(contentOf(type, ctx, 'ctx', { object })));
      if (args.length === 0 && ret === undefined && (!wrapped || ctx !== undefined)) return SIZE;
      if (!architecture) fail(`ebpftest does not know the registers of ${process.arch}. Give them by name in ctx.`);
      const { view } = memory;
      const count = architecture.args.length;
      if (args.length > MOST_ARGS) fail(`args has ${args.length} values, and the most is ${MOST_ARGS}.`);
      if (syscall && !(args.length === 1 && args[0] instanceof KernelStruct && args[0].tag === 'pt_regs')) {
        putSyscall(memory, architecture, args, wrapped);
      } else {
        for (let index = 0; index < args.length; index++) {
          const at = architecture.args[index] ?? BEHIND + architecture.stackArgs + 8 * (index - count);
          putWord(view, at, args[index], index, types[index]);
        }
        if (args.length > count)
          view.setBigUint64(architecture.stackPointer, memory.addressOf(BEHIND, inUser ? 'user' : 'kernel'), true);
      }
      putWord(view, architecture.result, ret, undefined, prototype?.result.size ? prototype.result : undefined);
      return SIZE;
    },
    read: (memory, { ctx }) => (ctx === undefined ? {} : (decoderOf(type)(memory.view, 0) as RunResult['ctx'])),
  };
}
