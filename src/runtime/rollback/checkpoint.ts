/** Undoing a run, so that it can be made again with another answer. */
import type { MapAccess } from '../../kernel/map-access.js';
import { tagOf } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import { mapLoadedBy } from '../../object/declarations.js';
import { DEFERS } from '../../rewrite/analysis/call-sites.js';
import { detailOf, originKindOf } from '../../rewrite/analysis/flow.js';
import type { Origin } from '../../rewrite/analysis/flow.js';
import type { JournalOptions } from '../../rewrite/journal.js';
import { getOrCreate } from '../../support/memo.js';
import { cannotUndo } from '../maps/errors.js';
import { mapKindOf } from '../maps/kinds.js';
import type { MapStore } from '../maps/open-maps.js';
import { mapsGivenTo } from '../plan/callees.js';
import type { CallShapes } from '../plan/callees.js';
import type { Plan } from '../plan/plan.js';
import type { Reachable } from '../plan/reachability.js';
import { snapshotHeap } from '../run/made-up/heap.js';
import { isMadeUp } from '../run/made-up/made-up-type.js';
import type { Journal, Scope } from './journal.js';
import { saveEntries, saveMaps } from './map-snapshot.js';
import type { RollbackContext } from './map-snapshot.js';
import { track } from './tracking.js';
import type { ReachedMap } from './tracking.js';

/** What must be known of a run to undo it. */
export interface UndoableRun {
  readonly plan: Plan;
  /** All that this run can get to. */
  readonly reachable: Reachable;
  readonly maps: MapStore;
  readonly journal: Journal;
  readonly calls: CallShapes;
  /** The ids of the programs and functions that have run in the collection. */
  readonly everRun: ReadonlySet<string>;
  checkpointInstrumentation(): () => void;
  /** Loads the programs again so that they keep a journal, and tells whether the verifier took that. */
  readonly reloadWithJournal: (options: JournalOptions) => boolean;
}

const NONDETERMINISTIC =
  /^bpf_(ktime_get_\w+|jiffies64|get_prandom_u32|get_smp_processor_id|get_socket_cookie|get_numa_node_id)$/;

/** Helpers and kfuncs that act on something outside the packet and the maps. */
const IRREVERSIBLE =
  /^bpf_(timer_\w+|wq_\w+|probe_write_user|send_signal\w*|clone_redirect|sys_bpf|sys_close|kptr_xchg|obj_new_impl|list_\w+|rbtree_\w+|ct_(insert|set|change)_\w+)$/;

const MAP_COMES_SECOND = /^bpf_(get_stackid|sock_(map|hash)_update)$/;

/** By the struct that holds it in a map's value, or `*` for a pointer: the helpers that put a kernel object there. */
const KERNEL_OBJECT_HELPERS = new Map([
  ['bpf_timer', /^bpf_timer_init$/],
  ['bpf_wq', /^bpf_wq_init$/],
  ['bpf_task_work', /^bpf_task_work_schedule/],
  ['bpf_list_head', /^bpf_list_push/],
  ['bpf_rb_root', /^bpf_rbtree_add/],
  ['*', /^bpf_kptr_xchg$/],
]);

function kernelObjectHelpersFor(type: CType): RegExp[] {
  const own = KERNEL_OBJECT_HELPERS.get(type.kind === 'pointer' ? '*' : (tagOf(type) ?? ''));
  if (own) return [own];
  if (type.kind === 'array') return kernelObjectHelpersFor(type.element);
  return type.kind === 'struct' ? type.members.flatMap((member) => kernelObjectHelpersFor(member.type)) : [];
}

function unmocked({ plan, reachable: own }: UndoableRun, pattern: RegExp, reach = own): string[] {
  const replaced = plan.targets.filter(({ role }) => role !== 'spy').map(({ name }) => name);
  return [...reach.names].filter((name) => pattern.test(name) && !replaced.includes(name));
}

export const nondeterministicHelpers = (run: UndoableRun): string[] => unmocked(run, NONDETERMINISTIC);

/** Those of these helpers that really run and may be given this map. */
function helpersGiven(run: UndoableRun, map: MapAccess, helpers: RegExp): string[] {
  const { plan, maps } = run;
  const { sites } = plan.build;
  const { functions } = run.reachable;
  const mayBeMap = (origin: Origin): boolean => {
    if (originKindOf(origin) === 'map') return detailOf(origin) === maps.nameOf(map.info.id);
    return originKindOf(origin) !== 'inner' || maps.innerMapsOf(maps.named(detailOf(origin))).includes(map);
  };
  return unmocked(run, helpers).filter((helper) =>
    sites.of(helper).some((site) => {
      if (!functions.some(({ id }) => id === site.caller.id)) return false;
      const parameter = MAP_COMES_SECOND.test(helper) ? 1 : 0;
      // A function that the test calls may get a map that none of its callers in C gives it.
      return (plan.callees.length > 0 ? sites.localOrigins(site, parameter) : sites.origins(site, parameter)).some(
        mayBeMap,
      );
    }),
  );
}

/** A helper that may have put a kernel object in this map's values, in this run or an earlier one. */
function makerOfKernelObjects(run: UndoableRun, map: MapAccess): string | undefined {
  const { plan } = run;
  const types = [
    ...plan.variables.filter(({ section }) => section.name === map.name).map(({ type }) => type),
    ...plan.maps.flatMap(({ name, value, inner }) => {
      if (inner && map.name === `${name}.inner`) return inner.value;
      return name === map.name ? value : [];
    }),
  ];
  const reaches = [...run.everRun].map((root) => plan.calledFrom(root));
  return types
    .flatMap(kernelObjectHelpersFor)
    .flatMap((makers) => reaches.flatMap((reach) => unmocked(run, makers, reach)))[0];
}

/** Helpers and kfuncs that give a real task, socket or cgroup, whose local storage the kernel keeps. */
const REAL_OWNERS =
  /^bpf_(get_current_task_btf|task_from_\w+|cgroup_from_id|skc?_lookup_\w+|iter_(task|css)\w*_next|(this|per)_cpu_ptr)$/;

function hasOnlyMadeUpOwners(run: UndoableRun): boolean {
  const { plan, reachable } = run;
  const entries = [
    ...plan.programs.map(({ fn, type }) => ({ id: fn.id, type })),
    ...plan.callees.flatMap(({ entries, type }) => entries.map(({ id }) => ({ id, type }))),
  ];
  const hasRealContext = entries.some(
    ({ id, type }) => !isMadeUp(type) && reachable.functions.some((fn) => fn.id === id),
  );
  return !hasRealContext && unmocked(run, REAL_OWNERS).length === 0;
}

const mapNames = new WeakMap<Reachable, string[]>();

/** The maps that the run can get to, with those that they hold. */
function reachedMaps(run: UndoableRun): ReachedMap[] {
  const { plan, reachable, calls, maps } = run;
  const loaded = getOrCreate(mapNames, reachable, () =>
    reachable.functions.flatMap((fn) =>
      fn.instructions.flatMap((one) => mapLoadedBy(plan.build.object, one)?.name ?? []),
    ),
  );
  const given = mapsGivenTo(plan.callees, calls);
  return [...new Set([...loaded, ...given])].flatMap((name): ReachedMap[] => {
    const map = maps.named(name);
    const storage = maps.madeUpStorageOf(name);
    if (storage) return (hasOnlyMadeUpOwners(run) ? [storage] : [storage, map]).map((one) => [name, one]);
    const holdsMaps = mapKindOf(map.info.type).undo === 'inner maps';
    return (holdsMaps ? maps.innerMapsOf(map) : [map]).map((one) => [name, one]);
  });
}

/**
 * Notes the state of all the maps and variables that the run can reach. The result puts it back, as often as it is called.
 * It passes over the maps in `saved`, and adds its own there.
 */
export function saveState(run: UndoableRun, scope: Scope, saved = new Set<MapAccess>()): () => void {
  const { plan, maps, journal } = run;
  const makers = new Map<MapAccess, string | undefined>();
  const context: RollbackContext = {
    scope,
    store: maps,
    journal,
    helpersGiven: (map, helpers) => helpersGiven(run, map, helpers),
    makerOfKernelObjects: (map) => getOrCreate(makers, map, () => makerOfKernelObjects(run, map)),
  };
  const reached = reachedMaps(run).filter(([, map]) => !saved.has(map));
  // A callback that runs later could write to the journal in the middle of another run's record.
  const tracked = unmocked(run, DEFERS, plan.called()).length > 0 ? [] : track(reached, context, run.reloadWithJournal);
  const copied = reached.map(([, map]) => map).filter((map) => !tracked.some((one) => one.map === map));
  const sections = plan.sections
    .filter((name) => !name.startsWith('.rodata'))
    .map((name) => maps.named(name))
    .filter((map) => !saved.has(map));
  for (const map of [...sections, ...reached.map(([, one]) => one)]) saved.add(map);
  const undos = [
    snapshotHeap(),
    ...sections.map((map) => saveEntries(map, context)),
    ...saveMaps([...new Set(copied)], context),
    ...(tracked.length > 0 ? [journal.open(scope, tracked)] : []),
  ];
  return () => undos.forEach((undo) => undo());
}

/** `saveState` for a run that may be made again for a mock's answer. Nothing of the undone run may remain. */
export function checkpoint(run: UndoableRun): () => void {
  const [irreversible] = unmocked(run, IRREVERSIBLE);
  const restoreState = saveState(run, 'run');
  const restoreInstrumentation = run.checkpointInstrumentation();
  return () => {
    if (irreversible) throw cannotUndo(`the program calls ${irreversible}()`, `Mock ${irreversible} too`);
    restoreState();
    restoreInstrumentation();
  };
}
