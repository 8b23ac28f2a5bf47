/** Iterators. One run shows the program one object, and what it prints comes back as the result's `data`. */
import { BUFFER } from '../../../rewrite/stand-in/context-memory.js';
import { isRecord } from '../../../values/value.js';
import type { ContextLayout, MadeUpProgram } from './context-layout.js';
import { lacksKfunc } from './kernel-types.js';
import { fields } from './struct-context.js';

/** The iterators whose programs may change the value that they are shown. */
const WRITABLE = /^bpf_(map_elem|sk_storage_map)$/;

export function iterator(program: MadeUpProgram): ContextLayout {
  const byFields = fields(program, `bpf_iter__${program.target}`);
  const { context } = program;
  const hasMeta = context?.kind !== 'struct' || context.members.some(({ name }) => name === 'meta');
  return {
    ...byFields,
    bufferIs: 'output',
    lacks: (name) => lacksKfunc(program.standIn, name),
    writes: WRITABLE.test(program.target),
    write(memory, { ctx = {} }) {
      // The kernel always passes a `meta`.
      const needsMeta = isRecord(ctx) && ctx.meta === undefined && hasMeta && byFields.type.members.length > 0;
      return byFields.write(memory, { ctx: needsMeta ? { ...ctx, meta: {} } : ctx });
    },
    data(memory) {
      const { length } = memory;
      memory.fetch(BUFFER + length);
      return memory.context.slice(BUFFER, BUFFER + length);
    },
  };
}
