/** What can run in a load, given its programs and its mocks. */
import { reachableFrom } from '../object/call-graph.js';
import type { BpfFunction, BpfObject } from '../object/model.js';
import { calledBy } from '../rewrite/call-sites.js';
import { ENDS_PROGRAM, VERBS, endsProgram, refuser } from '../rewrite/targets.js';
import type { Subject } from '../rewrite/targets.js';
import type { Target } from '../rewrite/variant.js';

export interface Reach {
  /** The user's functions. A mocked one is here without its body. */
  readonly functions: readonly BpfFunction[];
  /** All that they call: functions' ids, and the names of helpers and kfuncs. */
  readonly names: ReadonlySet<string>;
}

export function reachOf(object: BpfObject, roots: readonly string[], targets: readonly Target[]): Reach {
  const mocked = new Set(targets.filter(({ role }) => role === 'mock').map(({ name }) => name));
  const all = new Map([...object.functions].map(([id, fn]) => [id, mocked.has(id) ? { ...fn, instructions: [] } : fn]));
  const starts = [...roots, ...targets.flatMap(({ fake }) => fake ?? [])].map((id) => all.get(id)!);
  const functions = reachableFrom({ ...object, functions: all }, starts);
  return {
    functions,
    names: new Set(functions.flatMap((fn) => fn.instructions.flatMap((one) => calledBy(one) ?? []))),
  };
}

/** Refuses a mock that no loaded program could call, and a `call` that would change what the programs do. */
export function checkReached(
  subject: Subject,
  programs: readonly BpfFunction[],
  called: readonly string[],
  targets: readonly Target[],
): void {
  if (targets.length + called.length === 0) return;
  const { object } = subject;
  const roots = [...programs.map(({ id }) => id), ...called];
  const { names } = reachOf(object, roots, targets);
  for (const { name, role } of targets) {
    if (names.has(name) || roots.includes(name)) continue;
    refuser(`${VERBS[role]} ${name}()`)(
      'only programs that are not loaded, or functions that are mocked, call it. Add its caller to the option programs, or leave it out.',
    );
  }
  for (const name of called) {
    if (names.has(name) && endsProgram(subject, object.functions.get(name)!)) {
      refuser(`call ${name}()`)(`${ENDS_PROGRAM} Leave out the programs that use it, with load({ programs: [] }).`);
    }
  }
}
