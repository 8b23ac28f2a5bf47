/** An object that was made of a source, and the checks that it must pass before anything is planned on it. */
import type { IrPass } from '../../compile/pass.js';
import { INNER_TYPE_FUNCTION } from '../../compile/passes/inner-maps.js';
import { mapsOf } from '../../object/declarations.js';
import type { MapDefinition } from '../../object/declarations.js';
import { withModernMaps } from '../../object/legacy-maps.js';
import type { BpfObject } from '../../object/model.js';
import { readObject } from '../../object/read.js';
import { writeObject } from '../../object/write.js';
import type { AnalysedObject } from '../../rewrite/stubs/targets.js';
import { EbpftestError } from '../../support/errors.js';

export interface Build extends AnalysedObject {
  readonly bytes: Uint8Array;
  /** The programs that were not built. They have their names, sections and types, and cannot be loaded. */
  readonly omitted: ReadonlySet<string>;
  /** The user's unedited code for the same programs. It is this build, if no pass has edited it. */
  readonly original: () => Build;
  /** What the pass noted of each C file. */
  readonly notesOf: <Notes>(pass: IrPass<Notes>) => readonly Notes[];
}

/** An error's message is to follow a colon. */
export function openObject(made: Uint8Array): { object: BpfObject; bytes: Uint8Array } {
  const read = readObject(made);
  if (!read.btf && read.sections.some(({ name }) => name === '.maps')) {
    throw new EbpftestError(
      'ERR_OBJECT',
      'it was built without -g, so it has no BTF, and libbpf cannot read its maps. Build it with -g.',
    );
  }
  for (const { id, name } of read.functions.values()) {
    if (name.startsWith(INNER_TYPE_FUNCTION)) read.functions.delete(id);
  }
  const object = withModernMaps(read);
  mapsOf(object);
  return { object, bytes: object === read ? made : writeObject(object) };
}

function describe({ type, maxEntries, flags, key, value, inner }: MapDefinition, original: MapDefinition): string {
  const own = `type ${type}, ${maxEntries} entries, flags ${flags}, keys of ${key.size} bytes, values of ${value.size}`;
  // Where the user's own build lost an inner map's types, ours may have them.
  const isWhole = original.inner?.key.kind !== 'void' && original.inner?.value.kind !== 'void';
  return inner && original.inner && isWhole ? `${own}, holding maps of ${describe(inner, original.inner)}` : own;
}

/** Throws if clang defined a map differently in an edited build. */
export function checkSameMaps(edited: Build, original: Build): void {
  const maps = new Map(mapsOf(edited.object).map((map) => [map.name, map]));
  for (const wanted of mapsOf(original.object)) {
    const map = maps.get(wanted.name);
    const [ours, theirs] = [map ? describe(map, wanted) : 'no such map', describe(wanted, wanted)];
    if (ours === theirs) continue;
    throw new EbpftestError(
      'ERR_COMPILE',
      `Cannot build ${edited.name} for this load: clang changed the map ${wanted.name}. Try another version of clang.\n\n` +
        `  as written: ${theirs}\n  as edited:  ${ours}`,
    );
  }
}
