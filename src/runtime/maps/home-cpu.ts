/**
 * Keeps a collection on one CPU. Per-CPU maps, the free lists of LRU maps and perf buffers all go by the CPU of the run,
 * so a test would otherwise depend on where the scheduler put its thread.
 */
import { currentCpu, onCpu, usableCpus } from '../../kernel/cpu.js';
import { mapTypeName } from '../../kernel/map-types.js';
import type { MapDefinition } from '../../object/declarations.js';
import { kfuncOf } from '../../object/instruction.js';
import type { BpfObject } from '../../object/model.js';
import { calledBy } from '../../rewrite/analysis/call-sites.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { listOf } from '../../support/names.js';
import { formatValue } from '../../values/format.js';

const MAPS_BY_CPU = /percpu|^lru_|^perf_event_array$/;
const HELPERS_BY_CPU = /^bpf_(get_smp_processor_id|get_numa_node_id|this_cpu_ptr|get_current_task\w*)$/;

const goesByCpu = ({ type, inner }: MapDefinition): boolean =>
  MAPS_BY_CPU.test(mapTypeName(type)) || (inner !== undefined && goesByCpu(inner));

const askers = new WeakMap<BpfObject, boolean>();

/** Any kfunc might tell. */
const asksForCpu = (object: BpfObject): boolean =>
  getOrCreate(askers, object, () =>
    [...object.functions.values()].some(({ instructions }) =>
      instructions.some((one) => kfuncOf(one) !== undefined || HELPERS_BY_CPU.test(calledBy(one) ?? '')),
    ),
  );

export class HomeCpu {
  #number: number | undefined;
  /** Moving a call to a CPU takes about as long as a run, so it is left out where nothing could show it. */
  readonly #matters: boolean;
  /** The CPU that a run under way was given. */
  #chosen: number | undefined;

  /** `inherited` is the CPU of a collection with which this one shares a map. */
  constructor(object: BpfObject, maps: readonly MapDefinition[], inherited: number | undefined) {
    this.#number = inherited;
    this.#matters = (maps.some(goesByCpu) || asksForCpu(object)) && usableCpus().length > 0;
  }

  /** It is the CPU that the thread is on at first use, so that workers spread over the machine as they otherwise would. */
  get number(): number {
    return (this.#number ??= currentCpu());
  }

  /** Makes the runs and map writes of `action` on the collection's CPU. */
  during<T>(action: () => T): T {
    return this.#matters ? onCpu(this.#chosen ?? this.number, action) : action();
  }

  /** Has the collection use another CPU while `action` runs. `what` names the call in errors. */
  choosing<T>(cpu: unknown, what: string, action: () => T): T {
    const usable = usableCpus();
    if (!usable.includes(cpu as number)) {
      const known =
        usable.length > 8 ? `${usable.length} CPUs from ${usable[0]} to ${usable.at(-1)}` : listOf(usable.map(String));
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `${what} cannot use CPU ${formatValue(cpu)}. This process may use ${known || 'none'}.`,
      );
    }
    const before = this.#chosen;
    this.#chosen = cpu as number;
    try {
      return onCpu(this.#chosen, action);
    } finally {
      this.#chosen = before;
    }
  }
}
