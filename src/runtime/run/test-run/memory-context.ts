/** How raw tracepoints and syscall programs are run, whose context is plain memory. */
import { Errno } from '../../../kernel/errno.js';
import { CONTEXT_IN, MAX_CONTEXT, testRun, view } from '../../../kernel/test-run.js';
import { arrayOf, structOf, unsigned, untyped } from '../../../object/ctype.js';
import type { CType } from '../../../object/ctype.js';
import { isBytes } from '../../../support/bytes.js';
import { fail, putContext, refused } from '../common/buffer.js';
import { contextAt, result, without } from '../common/context.js';
import type { RunInput, RunResult, RunnableProgram, Runner } from '../common/types.js';
import { putRawArguments } from '../made-up/btf-arguments.js';

/** The kernel does not repeat these types, and runs them on the context in place. */
function onMemory(fd: number, input: RunInput, type: CType, size: number, tracepoint = ''): RunResult {
  without(input, 'ret', 'data', 'meta');
  putContext(type, input.ctx, undefined, size);
  if (input.args) putRawArguments(view, CONTEXT_IN, input.args, tracepoint);
  const errno = testRun(fd, 0, 0, size, false, 0, input.repeat);
  if (errno !== 0) refused(errno, errno === Errno.EINVAL && `ctx has ${size} bytes, and the program reads past them.`);
  return { ...result(new Uint8Array(0), contextAt(type, CONTEXT_IN)), durationNs: 0 };
}

const RAW_ARGUMENTS = structOf('bpf_raw_tracepoint_args', 96, { args: [0, arrayOf(unsigned(8), 12)] });

export function rawTracepoint({ context, target }: RunnableProgram): Runner {
  const own =
    context?.kind === 'struct' && context.size > 0 && context.size <= RAW_ARGUMENTS.size ? context : RAW_ARGUMENTS;
  return (fd, input) =>
    onMemory(
      fd,
      input,
      isBytes(input.ctx) && input.ctx.length <= 96 ? untyped(input.ctx.length) : own,
      RAW_ARGUMENTS.size,
      target,
    );
}

export function syscall({ context }: RunnableProgram): Runner {
  const known = context?.size
    ? context.kind === 'struct'
      ? context
      : structOf('', context.size, { value: [0, context] })
    : undefined;
  const empty = structOf('', 0, {});
  return (fd, input) => {
    const { ctx } = input;
    without(input, 'args');
    const type = isBytes(ctx) && ctx.length !== known?.size ? untyped(ctx.length) : (known ?? empty);
    if (type.size >= MAX_CONTEXT)
      fail(`ctx has ${type.size} bytes, and the kernel takes ${MAX_CONTEXT - 1} at the most.`);
    if (type === empty && Object.keys(ctx ?? {}).length > 0)
      fail('its context has no known type, so ctx takes a Uint8Array.');
    return onMemory(fd, input, type, type.size);
  };
}
