/**
 * Finds the tc programs whose context need not be fetched, which is a tenth of a run. The verifier allows no access to
 * a context but at a constant offset from its start, so the offsets of loads and stores tell, whatever they go through.
 */
import { SK_BUFF } from '../kernel/contexts.js';
import { FRAME, accessSizeOf, isLoad, isStore } from '../object/instruction.js';
import type { Instruction } from '../object/instruction.js';
import type { BpfFunction } from '../object/model.js';
import { calledBy } from '../rewrite/analysis/call-sites.js';

/** These neither change a field of the context nor depend on `wire_len`. */
const HARMLESS =
  /^bpf_(map_(lookup|update|delete)_elem|ktime_get_ns|get_prandom_u32|get_smp_processor_id|skb_load_bytes|csum_diff|ringbuf_\w+|spin_(un)?lock|trace_printk|loop)$/;

const fields = (names: string): typeof SK_BUFF.members =>
  SK_BUFF.members.filter(({ name }) => names.split(' ').includes(name));

/** Those that a program can write and a run gives back. */
const WRITABLE = fields('mark priority cb tstamp');
/** The kernel sets this only in a run that has a context. */
const UNSET = fields('wire_len');

function mayTouch(access: Instruction, base: number, touched: typeof WRITABLE): boolean {
  if (base === FRAME) return false;
  const [start, end] = [access.off, access.off + accessSizeOf(access)];
  // CO-RE may change the offset.
  return access.core !== undefined || touched.some(({ offset, type }) => start < offset + type.size && end > offset);
}

/** Whether these functions do the same without a context from the test, and leave it as the kernel made it. */
export function leavesContextAlone(functions: readonly BpfFunction[]): boolean {
  return functions.every(({ instructions }) =>
    instructions.every((one) => {
      if (isStore(one)) return !mayTouch(one, one.dst, WRITABLE);
      if (isLoad(one)) return !mayTouch(one, one.src, UNSET);
      const called = one.callee === undefined ? calledBy(one) : undefined;
      return called === undefined || HARMLESS.test(called);
    }),
  );
}
