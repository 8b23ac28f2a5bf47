/** What can run in a load, given its programs and its mocks. */
import { firstLineOf, inlinedInto, reachableFrom } from '../object/call-graph.js';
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

/** A function that can run and calls this program as a function, which clang inlines out of any stub's sight. */
function directCaller(
  { object, source }: Subject,
  name: string,
  roots: readonly string[],
  targets: readonly Target[],
): string | undefined {
  const isReplaced = (id: string): boolean => targets.some((target) => target.name === id && target.role === 'mock');
  if (source) {
    const found = new Set([...roots, ...targets.flatMap(({ fake }) => fake ?? [])]);
    for (const caller of found) {
      const used = isReplaced(caller) ? [] : source.usedBy(caller);
      if (used.includes(name)) return caller;
      for (const next of used) found.add(next);
    }
    return undefined;
  }
  const program = object.functions.get(name)!;
  const first = firstLineOf(program);
  // Programs share inlined code, so their own lines are known only where the first of them is the declaration.
  if (!first || !object.btf?.string(first.text).includes(name)) return undefined;
  const running = reachOf(object, roots, targets).functions.filter(({ id }) => !isReplaced(id));
  return inlinedInto(object, program).find((fn) => running.some(({ id }) => id === fn.id))?.name;
}

/** Refuses a mock that no loaded program could call or that would miss calls, and a `call` that would change what the programs do. */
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
  for (const { name, role, kind } of targets) {
    const caller = kind === 'program' && directCaller(subject, name, roots, targets);
    if (!caller) continue;
    refuser(`${VERBS[role]} ${name}()`)(
      `${caller}() calls this program directly, and its stub would see only tail calls. ` +
        'Move its body into a function and name that, or leave that caller out with the option programs.',
    );
  }
  for (const name of called) {
    if (names.has(name) && endsProgram(subject, object.functions.get(name)!)) {
      refuser(`call ${name}()`)(`${ENDS_PROGRAM} Leave out the programs that use it, with load({ programs: [] }).`);
    }
  }
}
