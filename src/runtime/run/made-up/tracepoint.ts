/** Tracepoints, whose context is a struct that the program most often declares itself. */
import { offsetsRead } from '../../../rewrite/stand-in/pointers.js';
import { lazy } from '../../../support/memo.js';
import { isRecord } from '../../../values/value.js';
import { fail } from '../common/buffer.js';
import { putWord } from './argument-words.js';
import type { ContextLayout, MadeUpProgram } from './context-layout.js';
import { checkFields, syscallFaults, tracepointFaults } from './contradictions.js';
import { fields } from './struct-context.js';

const [FIRST_SLOT, MOST_ARGS] = [16, 6];

/** A system call's tracepoint also takes `args` or `ret`, whose offsets are fixed whatever the struct calls them. */
export function tracepoint(program: MadeUpProgram): ContextLayout {
  const name = program.target.replace(/.*\//, '');
  const end = /^sys_(enter|exit)(_|$)/.exec(name)?.[1];
  const event = end ? `sys_${end}` : name;
  const byFields = fields(program, `trace_event_raw_${event}`);
  const { type } = byFields;
  const faults = lazy(() => (end ? syscallFaults(type, end) : tracepointFaults(type, event)));
  const read = lazy(() => offsetsRead(program.object, program.fn));
  return {
    ...byFields,
    follows: () => false,
    takes: end ? [end === 'enter' ? 'args' : 'ret', 'ctx'] : ['ctx'],
    write(memory, { args, ret, ctx }) {
      if (args && args.length > MOST_ARGS)
        fail(`args has ${args.length} values, and a system call has ${MOST_ARGS} at the most.`);
      // Bytes, args and ret stand where the kernel puts them, so a wrong struct reads wrong values from those.
      if (isRecord(ctx)) checkFields(faults(), ctx, read);
      const size = byFields.write(memory, { ctx });
      if (!end) return size;
      args?.forEach((value, index) => putWord(memory.view, FIRST_SLOT + 8 * index, value, index));
      putWord(memory.view, FIRST_SLOT, ret);
      return Math.max(size, FIRST_SLOT + 8 * MOST_ARGS);
    },
  };
}
