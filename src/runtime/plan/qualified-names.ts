/**
 * Names such as `a.bpf.c:parse`, for a static function whose name another file's has too. The load is made of a source
 * in which they have different names, so nothing else needs to know of them.
 */
import type { CSource } from '../../compile/c-source.js';
import { fileLabel, qualifiedName } from '../../compile/linkage.js';
import { nameInFile } from '../../compile/passes/rename.js';
import { EbpftestError } from '../../support/errors.js';
import { suggestion } from '../../support/names.js';
import type { PlanOptions } from './plan.js';

export interface ResolvedNames {
  /** The same options, with plain names. */
  readonly options: PlanOptions;
  /** For each C file, the static functions to rename, with their new names. */
  readonly renames: readonly Readonly<Record<string, string>>[];
  /** The name that the test gave, for each one that is now plain. */
  readonly given: ReadonlyMap<string, string>;
}

function find(units: readonly CSource[], qualified: string): { index: number; name: string } {
  const name = qualified.slice(qualified.lastIndexOf(':') + 1);
  const index = units.findIndex((c) => qualifiedName(units, c, name) === qualified && c.ir().functions.has(name));
  if (index >= 0) return { index, name };
  const known = units.flatMap((c) => [...c.ir().functions.keys()].map((one) => qualifiedName(units, c, one)));
  throw new EbpftestError(
    'ERR_NAME',
    `None of the C files has a function ${qualified}. ${suggestion(qualified, known)}`,
  );
}

/** Gives nothing if no name has a file's before it. */
export function resolveNames(units: readonly CSource[], options: PlanOptions): ResolvedNames | undefined {
  const { mock, spy, call, fake } = options;
  const all = [mock, spy, call, ...Object.entries(fake ?? {})].flat().filter((name) => name !== undefined);
  const wanted = [...new Set(all.filter((name) => name.includes(':')))].sort();
  if (wanted.length === 0 || units.length === 0) return undefined;

  const found = new Map(wanted.map((qualified) => [qualified, find(units, qualified)]));
  const renames = units.map((): Record<string, string> => ({}));
  for (const name of new Set([...found.values()].map((one) => one.name))) {
    if (all.includes(name))
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `${name} is named both with a file's name before it and without. Choose one.`,
      );
    const functions = units.map((c) => c.ir().functions.get(name));
    // Other files call a function that is not static by its name, so that one must keep it.
    const global = functions.some((fn) => fn && !fn.internal);
    const keeper = global ? undefined : [...found.values()].find((one) => one.name === name)!.index;
    functions.forEach((fn, index) => {
      if (fn?.internal && index !== keeper) renames[index]![name] = nameInFile(name, fileLabel(units, units[index]!));
    });
  }

  const plain = (qualified: string): string => {
    const { index, name } = found.get(qualified) ?? {};
    return name === undefined ? qualified : Object.hasOwn(renames[index!]!, name) ? renames[index!]![name]! : name;
  };
  const fakes = Object.entries(fake ?? {}).map(([name, other]) => [plain(name), other && plain(other)]);
  return {
    options: {
      ...options,
      ...(mock && { mock: mock.map(plain) }),
      ...(spy && { spy: spy.map(plain) }),
      ...(call && { call: call.map(plain) }),
      ...(fake && { fake: Object.fromEntries(fakes) as typeof fake }),
    },
    renames,
    given: new Map(wanted.map((qualified) => [plain(qualified), qualified])),
  };
}
