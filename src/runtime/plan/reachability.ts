/** What can run in a load, given its programs and its mocks. */
import { holdersOfBody, reachableFrom } from '../../object/call-graph.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { calledBy } from '../../rewrite/analysis/call-sites.js';
import { VERBS, refuser } from '../../rewrite/stubs/targets.js';
import type { AnalysedObject } from '../../rewrite/stubs/targets.js';
import { entryOf } from '../../rewrite/stubs/variant.js';
import type { Target } from '../../rewrite/stubs/variant.js';

export interface Reachable {
  /** The user's functions. A mocked one is here without its body. */
  readonly functions: readonly BpfFunction[];
  /** All that they call: functions' ids, and the names of helpers and kfuncs. */
  readonly names: ReadonlySet<string>;
}

export function reachOf(object: BpfObject, roots: readonly string[], targets: readonly Target[]): Reachable {
  const mocked = new Set(targets.filter(({ role }) => role === 'mock').map(({ name }) => name));
  const all = new Map([...object.functions].map(([id, fn]) => [id, mocked.has(id) ? { ...fn, instructions: [] } : fn]));
  const starts = [...roots, ...targets.flatMap(({ fake }) => fake ?? [])].map((id) => all.get(id)!);
  const functions = reachableFrom({ ...object, functions: all }, starts);
  return {
    functions,
    names: new Set(functions.flatMap((fn) => fn.instructions.flatMap((one) => calledBy(one) ?? []))),
  };
}

/** Whether the C of these functions, or of those that they use, names the program. Clang may yet find that code dead. */
function mentions(source: NonNullable<AnalysedObject['source']>, name: string, starts: readonly string[]): boolean {
  const found = new Set(starts);
  for (const user of found)
    for (const used of source.usedBy(user))
      if (used === name) return true;
      else found.add(used);
  return false;
}

/** A function that can run and calls this program as a function, which clang inlines out of any stub's sight. */
function directCaller(
  { object, source }: AnalysedObject,
  name: string,
  roots: readonly string[],
  targets: readonly Target[],
): BpfFunction | undefined {
  // In a reach, a mocked function has no instructions.
  if (!source) {
    const { functions } = reachOf(object, roots, targets);
    const hosts = targets
      .find((one) => one.name === name)!
      .dwarf?.()
      .flatMap(({ inlinedInto = [] }) => inlinedInto);
    const host = functions.find((fn) => fn.instructions.length > 0 && hosts?.includes(fn.name));
    return host ?? holdersOfBody(object, object.functions.get(name)!, functions)[0];
  }
  if (!mentions(source, name, [...roots, ...targets.flatMap(({ fake }) => fake ?? [])])) return undefined;
  const { object: marked, marker } = source.markingCallsOf(name);
  return reachOf(marked, roots, targets).functions.find(({ instructions }) =>
    instructions.some((one) => calledBy(one) === marker),
  );
}

/** What the kernel runs after the run would write into the log of another. `loaded` are the functions that can run. */
function checkNotDeferred({ sites }: AnalysedObject, loaded: readonly BpfFunction[], targets: readonly Target[]): void {
  const isMocked = (name: string): boolean => targets.some((one) => one.name === name && one.role === 'mock');
  const callbacks = sites
    .deferredCallbacks()
    .filter(
      ({ setter, site }) =>
        !isMocked(setter) && !isMocked(site.caller.id) && loaded.some(({ id }) => id === site.caller.id),
    );
  for (const target of callbacks.length > 0 ? targets : []) {
    const callers = sites.leadingTo([entryOf(target)]);
    const late = callbacks.find(({ callback }) => callback === target.name || callers.has(callback));
    if (!late) continue;
    const callback = `${late.setter.includes('timer') ? 'timer ' : ''}callback ${late.callback.replace(/\..*/, '')}()`;
    refuser(`${VERBS[target.role]} ${target.name}()`)(
      `it runs in the ${callback}, after the run has ended. Mock ${late.setter} too, with mock: ['${late.setter}'], and test the callback through \`call\`.`,
    );
  }
}

/** Refuses a mock that no loaded program could call or that would miss calls. */
export function checkReached(
  subject: AnalysedObject,
  programs: readonly BpfFunction[],
  called: readonly string[],
  targets: readonly Target[],
): void {
  if (targets.length + called.length === 0) return;
  const { object } = subject;
  const roots = [...programs.map(({ id }) => id), ...called];
  const { names, functions } = reachOf(object, roots, targets);
  checkNotDeferred(subject, functions, targets);
  for (const target of targets) {
    const { name, role } = target;
    if (names.has(entryOf(target)) || roots.includes(name)) continue;
    refuser(`${VERBS[role]} ${name}()`)(
      'only programs that are not loaded, or functions that are mocked, call it. Add its caller to the option programs, or leave it out.',
    );
  }
  for (const { name, role, kind } of targets) {
    const caller = kind === 'program' && directCaller(subject, name, roots, targets);
    if (!caller) continue;
    refuser(`${VERBS[role]} ${name}()`)(
      `${caller.name}() calls this program directly, and its stub would see only tail calls. ` +
        'Move its body into a function and name that, or leave that caller out with the option programs.',
    );
  }
}
