/** The user's own object, loaded beside a collection whose programs may hold stubs, counters or stand-ins. */
import { loadObject, programOptionsFor } from '../../kernel/load.js';
import type { LoadedObject, MapOptions } from '../../kernel/load.js';
import { MapAccess } from '../../kernel/map-access.js';
import { holdsVariables, mapsOf, variablesOf } from '../../object/declarations.js';
import type { VariableDeclaration } from '../../object/declarations.js';
import { writeObject } from '../../object/write.js';
import { viewOf } from '../../support/bytes.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { coreTypesFor } from '../load/core-btf.js';
import type { CollectionState } from '../state/collection-state.js';
import { mapKindOf } from '../maps/kinds.js';
import { fittedTo } from '../plan/select-programs.js';
import type { SelectedProgram } from '../plan/select-programs.js';
import { reloadNote, verifierError } from '../load/verifier-error.js';

const FIRST = new Uint8Array(4);

type Pair = readonly [ours: VariableDeclaration, theirs: VariableDeclaration];

/** Keeping a function as a real call may move variables, or keep some that the user's own build drops. */
function pairsOf({ plan }: CollectionState): Pair[] {
  const theirs = new Map(plan.variables.map((variable) => [variable.name, variable]));
  return variablesOf(plan.source.plain().object).flatMap((ours) => {
    const other = theirs.get(ours.name);
    return other?.type.size === ours.type.size ? [[ours, other] as const] : [];
  });
}

/** Gives the bytes of the sections that variables were copied to. `from` and `to` read a section. */
function copyVariables(
  pairs: readonly Pair[],
  from: (section: string) => Uint8Array,
  to: (section: string) => Uint8Array,
): Map<string, Uint8Array> {
  const [sources, targets] = [new Map<string, Uint8Array>(), new Map<string, Uint8Array>()];
  for (const [target, { section, offset, type }] of pairs) {
    const bytes = getOrCreate(sources, section.name, () => from(section.name)).subarray(offset, offset + type.size);
    getOrCreate(targets, target.section.name, () => to(target.section.name)).set(bytes, target.offset);
  }
  return targets;
}

/** The data sections, with each variable as it now is in the collection. */
function sectionWishes(state: CollectionState): MapOptions[] {
  const sections = state.plan.source.plain().object.sections.filter((one) => holdsVariables(one) && one.size > 0);
  const initial = (name: string): Uint8Array => {
    const { bytes, size } = sections.find((section) => section.name === name)!;
    return Buffer.concat([bytes], size);
  };
  const values = copyVariables(pairsOf(state), (name) => state.map(name).lookup(FIRST)!, initial);
  return sections.map(({ name }) => ({ name, initialValue: values.get(name) }));
}

/** With `share`, all maps but program arrays are the collection's. Otherwise they are new, and as large. */
export function loadTwin(
  state: CollectionState,
  programs: readonly SelectedProgram[],
  { share, logLevel }: { share: boolean; logLevel?: number },
): LoadedObject {
  const { name: file, object: whole, bytes } = state.plan.source.plain();
  const object = fittedTo(whole, programs);
  const maps = mapsOf(whole).map(({ name, type, value }): MapOptions => {
    if (!state.plan.maps.some((map) => map.name === name)) return { name };
    const { fd, maxEntries, valueSize } = state.map(name).info;
    if (share && mapKindOf(type).holds !== 'programs') return { name, reuseFd: fd };
    return { name, maxEntries, valueSize: value.size === 0 ? valueSize : undefined };
  });
  const outcome = loadObject({
    bytes: object === whole ? bytes : writeObject(object),
    name: file,
    programs: programs.map(({ fn, type, force }) => ({ ...programOptionsFor(fn.name, type, force), logLevel })),
    maps: [...maps, ...sectionWishes(state)],
    btf: coreTypesFor(whole),
  });
  if (!('log' in outcome)) return outcome;
  const blame = `The cost of ${outcome.program}() is that of the program as it is written, and this kernel does not load that.`;
  throw verifierError(file, object, outcome, reloadNote(outcome) ?? blame);
}

interface Slot {
  readonly array: string;
  readonly key: Uint8Array;
  readonly program: string;
}

function slotsIn(state: CollectionState): Slot[] {
  const names = state.programNames();
  const holdsPrograms = ({ type }: { type: number }): boolean => mapKindOf(type).holds === 'programs';
  const nested = state.plan.maps.find(({ inner }) => inner && holdsPrograms(inner));
  if (nested)
    throw new EbpftestError(
      'ERR_UNSUPPORTED',
      `its tail calls through the map of maps ${nested.name} cannot be followed.`,
    );
  return state.plan.maps.filter(holdsPrograms).flatMap(({ name: array }) => {
    const map = state.map(array);
    const entries = map.entries();
    return Array.from({ length: entries.count }, (_, index) => {
      const [key, value] = map.entryAt(entries, index);
      const program = names.get(viewOf(value).getUint32(0, true));
      if (program === undefined)
        throw new EbpftestError('ERR_UNSUPPORTED', `map ${array} holds a program of another collection.`);
      return { array, key, program };
    });
  });
}

function check(map: MapAccess, errno: number): void {
  if (errno !== 0) throw map.failure('write', errno);
}

/** Gives `action` the descriptor of the program as it is written, on the collection's maps, variables and tail calls. */
export function withTwin<T>(state: CollectionState, selected: SelectedProgram, action: (fd: number) => T): T {
  const all = slotsIn(state);
  const programs = state.plan.programs.filter(
    (one) =>
      one === selected ||
      (one.type.number === selected.type.number && all.some(({ program }) => program === one.fn.name)),
  );
  const twin = loadTwin(state, programs, { share: true });
  try {
    const mapOf = (name: string): MapAccess => MapAccess.of(name, twin.maps.get(name)!);
    for (const map of [...twin.maps.keys()].map(mapOf)) {
      if (mapKindOf(map.info.type).holds !== 'programs') continue;
      // libbpf has filled in the C initialiser, which the test may have changed.
      const entries = map.entries();
      for (let index = 0; index < entries.count; index++) check(map, map.delete(map.entryAt(entries, index)[0]));
    }
    for (const { array, key, program } of all) {
      const fd = twin.programs.get(program);
      if (fd === undefined || !twin.maps.has(array)) continue;
      check(mapOf(array), mapOf(array).update(key, new Uint8Array(Int32Array.of(fd).buffer)));
    }
    const outcome = action(twin.programs.get(selected.fn.name)!);
    const changed = copyVariables(
      pairsOf(state).flatMap(([ours, theirs]) => (theirs.constant ? [] : [[theirs, ours] as const])),
      (name) => mapOf(name).lookup(FIRST)!,
      (name) => state.map(name).lookup(FIRST)!,
    );
    for (const [name, bytes] of changed) check(state.map(name), state.map(name).update(FIRST, bytes));
    return outcome;
  } finally {
    twin.close();
  }
}
