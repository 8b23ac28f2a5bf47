/** Loads the user's original beside a collection, with the collection's data, so that no generated code is measured. */
import type { LoadedObject, MapOptions } from '../../kernel/load.js';
import { MapAccess } from '../../kernel/map-access.js';
import { mapsOf, variablesOf } from '../../object/declarations.js';
import type { VariableDeclaration } from '../../object/declarations.js';
import { viewOf } from '../../support/bytes.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { loadOriginal } from '../load/original.js';
import { reloadNote, verifierError } from '../load/verifier-error.js';
import { mapKindOf } from '../maps/kinds.js';
import type { MapStore } from '../maps/open-maps.js';
import { lacksValueSize, sizesForKernel } from '../maps/sizes.js';
import { buildWithoutHostEffects } from '../plan/host-effects.js';
import { dataSectionsOf } from '../plan/plan.js';
import type { Plan } from '../plan/plan.js';
import type { SelectedProgram } from '../plan/selected-program.js';

const FIRST = new Uint8Array(4);

/** What measuring needs of a collection. */
export interface MeasuredCollection {
  readonly plan: Plan;
  readonly maps: MapStore;
  /** By their ids in the kernel. */
  programNames(): ReadonlyMap<number, string>;
}

/** One variable in two builds. */
type Pair = readonly [to: VariableDeclaration, from: VariableDeclaration];

/** From the collection's build to the original. A build for mocks may place variables elsewhere, or keep more of them. */
function pairsOf({ plan }: MeasuredCollection): Pair[] {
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
function sectionOptions(collection: MeasuredCollection): MapOptions[] {
  const sections = dataSectionsOf(collection.plan.source.plain().object);
  const initial = (name: string): Uint8Array => {
    const { bytes, size } = sections.find((section) => section.name === name)!;
    return Buffer.concat([bytes], size);
  };
  const values = copyVariables(pairsOf(collection), (name) => collection.maps.named(name).lookup(FIRST)!, initial);
  return sections.map(({ name }) => ({ name, initialValue: values.get(name) }));
}

/** With `share`, all maps but program arrays are the collection's. Otherwise they are new, and as large. */
export function loadOriginalBeside(
  collection: MeasuredCollection,
  programs: readonly SelectedProgram[],
  { share, logLevel }: { share: boolean; logLevel?: number },
): LoadedObject {
  const { source } = collection.plan;
  const maps = mapsOf(source.plain().object).map((map): MapOptions => {
    const { name, type } = map;
    if (!collection.maps.has(name)) return { name };
    const { fd, maxEntries, valueSize } = collection.maps.named(name).info;
    if (share && mapKindOf(type).holds !== 'programs') return { name, reuseFd: fd };
    return { name, maxEntries, ...(lacksValueSize(map) ? { valueSize } : sizesForKernel(map)) };
  });
  const { object, outcome } = loadOriginal(
    // Only programs that share the maps are run.
    share ? buildWithoutHostEffects(source.plain(), programs) : source.plain(),
    programs,
    [...maps, ...sectionOptions(collection)],
    logLevel,
  );
  if (outcome.ok) return outcome;
  const lead = `The cost of ${outcome.program}() is that of the program as it is written, and this kernel does not load that.`;
  throw verifierError(source.name, object, outcome, reloadNote(outcome) ?? lead);
}

interface Slot {
  readonly array: string;
  readonly key: Uint8Array;
  readonly program: string;
}

function slotsIn(collection: MeasuredCollection): Slot[] {
  const names = collection.programNames();
  const holdsPrograms = ({ type }: { type: number }): boolean => mapKindOf(type).holds === 'programs';
  return collection.plan.maps.filter(holdsPrograms).flatMap(({ name: array }) => {
    if (!collection.maps.has(array)) return [];
    const map = collection.maps.named(array);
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
export function withOriginal<T>(
  collection: MeasuredCollection,
  selected: SelectedProgram,
  action: (fd: number) => T,
): T {
  const all = slotsIn(collection);
  const programs = collection.plan.programs.filter(
    (one) =>
      one === selected ||
      (one.type.number === selected.type.number && all.some(({ program }) => program === one.fn.name)),
  );
  const original = loadOriginalBeside(collection, programs, { share: true });
  try {
    const mapOf = (name: string): MapAccess => MapAccess.of(name, original.maps.get(name)!);
    for (const map of [...original.maps.keys()].map(mapOf)) {
      if (mapKindOf(map.info.type).holds !== 'programs') continue;
      // libbpf has filled in the C initialiser, which the test may have changed.
      const entries = map.entries();
      for (let index = 0; index < entries.count; index++) check(map, map.delete(map.entryAt(entries, index)[0]));
    }
    for (const { array, key, program } of all) {
      const fd = original.programs.get(program);
      if (fd === undefined || !original.maps.has(array)) continue;
      check(mapOf(array), mapOf(array).update(key, new Uint8Array(Int32Array.of(fd).buffer)));
    }
    const outcome = action(original.programs.get(selected.fn.name)!);
    const changed = copyVariables(
      pairsOf(collection).flatMap(([ours, theirs]) => (theirs.constant ? [] : [[theirs, ours] as const])),
      (name) => mapOf(name).lookup(FIRST)!,
      (name) => collection.maps.named(name).lookup(FIRST)!,
    );
    for (const [name, bytes] of changed)
      check(collection.maps.named(name), collection.maps.named(name).update(FIRST, bytes));
    return outcome;
  } finally {
    original.close();
  }
}
