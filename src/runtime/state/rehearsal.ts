/**
 * A write past the end that only sets a bit, or only clears one, changes nothing in half of all guards. So a call is
 * first rehearsed between inverted guards, if the function is one whose run leaves no sign outside of its arguments.
 */
import type { Instruction } from '../../object/instruction.js';
import { entryOf } from '../../rewrite/stubs/variant.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import type { Callee } from '../call/callee.js';
import type { Plan } from '../plan/plan.js';
import { snapshotHeap } from '../run/made-up/heap.js';
import { isMadeUp } from '../run/made-up/made-up-type.js';
import type { CollectionState } from './collection-state.js';

/** Helpers and kfuncs that change nothing but the memory that they are given, or the run's own copy of the packet. */
const HARMLESS = new RegExp(
  `^bpf_(${[
    'loop|iter_num_\\w+|strncmp|strtou?l|snprintf|ktime_get_\\w+|jiffies64|get_prandom_u32',
    'probe_read\\w*|get_current_(pid_tgid|uid_gid|comm)|csum_diff|l[34]_csum_replace',
    '(skb|xdp)_(load|store)_bytes|skb_pull_data|xdp_adjust_(head|tail|meta)',
  ].join('|')})$`,
);

/** A map, a variable or an arena. */
const namesState = ({ symbol, callee }: Instruction): boolean =>
  callee === undefined && !!symbol?.section && !symbol.section.name.startsWith('.rodata');

function leavesNoSign(plan: Plan, entry: string): boolean {
  const { functions, names } = plan.calledFrom(entry);
  const ids = new Set(functions.map(({ id }) => id));
  return (
    !plan.targets.some((target) => names.has(entryOf(target)) || ids.has(target.name)) &&
    [...names].every((name) => ids.has(name) || HARMLESS.test(name)) &&
    !functions.some(({ instructions }) => instructions.some(namesState))
  );
}

export class Rehearsals {
  readonly #state: CollectionState;
  readonly #callee: Callee;
  /** By entry. */
  readonly #allowed = new Map<string, boolean>();

  constructor(state: CollectionState, callee: Callee) {
    this.#state = state;
    this.#callee = callee;
  }

  allows(entry: string): boolean {
    return getOrCreate(this.#allowed, entry, () => leavesNoSign(this.#state.plan, entry));
  }

  /** Makes a run that coverage does not count and no trace shows. Gives nothing if it fails. */
  unseen<T>(entry: string, execute: () => T): T | undefined {
    const restoreCounts = this.#state.runToUndo(entry).checkpointInstrumentation();
    const restoreHeap = isMadeUp(this.#callee.type) ? snapshotHeap() : undefined;
    try {
      return execute();
    } catch (error) {
      // The call itself reports that, with its trace.
      if (error instanceof EbpftestError) return undefined;
      throw error;
    } finally {
      restoreHeap?.();
      restoreCounts();
    }
  }
}
