/** Undoing a run, so that it can be made again with another answer. */
import { mapLoadedBy } from '../object/declarations.js';
import type { Instance } from './instance.js';
import { ARRAY, cannotUndo, kindOf } from './map-kinds.js';
import type { Plan } from './plan.js';

const UNSTEADY =
  /^bpf_(ktime_get_\w+|jiffies64|get_prandom_u32|get_smp_processor_id|get_socket_cookie|get_numa_node_id)$/;

/** Helpers and kfuncs that act on something outside the packet and the maps. */
const IRREVERSIBLE =
  /^bpf_(timer_\w+|wq_\w+|probe_write_user|send_signal\w*|clone_redirect|sys_bpf|sys_close|kptr_xchg|obj_new_impl|list_\w+|rbtree_\w+|ct_(insert|set|change)_\w+)$/;

function unmocked(plan: Plan, pattern: RegExp): string[] {
  const replaced = plan.targets.filter(({ role }) => role !== 'spy').map(({ name }) => name);
  return [...plan.called().names].filter((name) => pattern.test(name) && !replaced.includes(name));
}

export const unsteadyHelpers = (plan: Plan): string[] => unmocked(plan, UNSTEADY);

/** Notes the state of all that the programs can reach. The result puts it back, as often as it is called. */
export function checkpoint(instance: Instance): () => void {
  const { plan } = instance;
  const [irreversible] = unmocked(plan, IRREVERSIBLE);
  const named = plan
    .called()
    .functions.flatMap((fn) => fn.instructions.flatMap((one) => mapLoadedBy(plan.build.object, one) ?? []));
  const given = Object.values(instance.tuning.calls).flatMap((shape) =>
    plan.maps.filter(({ name }) => shape?.forms.includes(`map:${name}`)),
  );
  const sections = plan.sections
    .filter((name) => !name.startsWith('.rodata'))
    .map((name) => ARRAY.checkpoint(instance.map(name)));
  const maps = [...new Set([...named, ...given])].map(({ name, type }) => kindOf(type).checkpoint(instance.map(name)));
  return () => {
    if (irreversible) throw cannotUndo(`the program calls ${irreversible}()`, irreversible);
    for (const undo of [...sections, ...maps]) undo();
  };
}
