/** Which programs a load takes, and as which types. */
import type { LoadOptions } from '../../api/spec.js';
import { TYPE_NAMES, typeNamed, typeOfSection } from '../../kernel/program-types.js';
import type { ProgramType } from '../../kernel/program-types.js';
import { libbpfVersion } from '../../kernel/system.js';
import { reachableFrom } from '../../object/call-graph.js';
import { mapLoadedBy } from '../../object/declarations.js';
import type { MapDeclaration } from '../../object/declarations.js';
import { editable, programsOf } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { TEXT_ADVICE } from '../../object/read.js';
import { arenaUsedBy, withNarrowMapNumbers } from '../../rewrite/arenas.js';
import { calleeOf } from '../../rewrite/call/caller.js';
import { withoutUnloadedSlots } from '../../rewrite/slots.js';
import { withoutUnreached } from '../../rewrite/unreached.js';
import { EbpftestError } from '../../support/errors.js';
import { suggestion } from '../../support/names.js';
import { itemNamed } from '../common/strict-record.js';
import type { Build } from '../source/source.js';
import type { SelectedProgram } from './selected-program.js';
import { runningType } from './stand-in-type.js';

/** The maps that these functions, and all that they call, refer to. */
function mapsUsedBy(object: BpfObject, roots: readonly BpfFunction[]): MapDeclaration[] {
  const used = new Set<MapDeclaration>();
  for (const { instructions } of reachableFrom(object, roots)) {
    for (const instruction of instructions) {
      const map = instruction.symbol && mapLoadedBy(object, instruction);
      if (map) used.add(map);
    }
  }
  return [...used];
}

/** `roots`, and the programs in the program arrays that they use. No kernel takes such an array as an inner map. */
function withTailCallTargets(object: BpfObject, roots: readonly BpfFunction[]): Set<BpfFunction> {
  const found = new Set(roots);
  for (const fn of found) {
    for (const { programs } of mapsUsedBy(object, [fn])) {
      for (const id of programs) found.add(object.functions.get(id)!);
    }
  }
  return found;
}

function typeOf(fn: BpfFunction, named: string | undefined): ProgramType {
  const type = named === undefined ? typeOfSection(fn.section) : typeNamed(named);
  if (type?.name === 'freplace') {
    throw new EbpftestError(
      'ERR_LOAD',
      `Cannot load ${fn.name}(): the kernel loads a freplace program only against the program that it extends. ` +
        `Give it that program's type, as in load({ types: { ${fn.name}: 'xdp' } }), or leave it out with the option programs.`,
    );
  }
  if (type) return type;
  if (named !== undefined)
    throw new EbpftestError('ERR_NAME', `There is no type of program named ${named}. ${suggestion(named, TYPE_NAMES)}`);
  if (fn.section.startsWith('.text.')) {
    throw new EbpftestError(
      'ERR_LOAD',
      `Cannot load ${fn.name}(): libbpf takes it for a program, since it is in ${fn.section} and not in .text. ${TEXT_ADVICE}`,
    );
  }
  throw new EbpftestError(
    'ERR_LOAD',
    `Cannot load ${fn.name}(): its section "${fn.section}" names no type of program. ` +
      `Give its type, as in load({ types: { ${fn.name}: 'tc' } }), or leave it out with the option programs.`,
  );
}

/** With these, a section's name makes libbpf look for a target in BTF, or lets the program sleep. */
const LASTING = /^(tracing|lsm|freplace|struct_ops|syscall|uprobe)$/;

/**
 * The object as libbpf needs it to load just these programs. Version 1.1 keeps what a section's name implies when the
 * type is changed, and can crash on that, so such a program gets a section that implies nothing.
 */
export function fittedTo(object: BpfObject, programs: readonly SelectedProgram[]): BpfObject {
  const roots = programs.map(({ fn }) => fn);
  const retyped = programs
    .flatMap(({ fn, force }) => (force ? object.functions.get(fn.id)! : []))
    .filter(({ section }) => LASTING.test(typeOfSection(section)?.name ?? ''));
  const copy = retyped.length > 0 ? editable(object) : object;
  for (const fn of retyped) copy.functions.set(fn.id, { ...fn, section: 'retyped' });
  const fitted = withoutUnreached(withoutUnloadedSlots(copy, roots), roots);
  return knowsArenas() ? fitted : withoutArenas(fitted, roots);
}

const knowsArenas = (): boolean => libbpfVersion().localeCompare('1.4', 'en', { numeric: true }) >= 0;

function withoutArenas(object: BpfObject, programs: readonly BpfFunction[]): BpfObject {
  for (const { id, name } of programs) {
    const functions = reachableFrom(object, [object.functions.get(id)!]);
    const arena = functions.map((fn) => arenaUsedBy(object, fn)).find(Boolean);
    if (!arena) continue;
    const callee = calleeOf(name);
    throw new EbpftestError(
      'ERR_LOAD',
      `Cannot ${callee ? `call ${callee}` : `load ${name}`}(): it uses an arena, by way of ${arena}. That needs libbpf 1.4, and this machine has ${libbpfVersion()}. ` +
        `Install a newer one${callee ? '' : ', or leave the program out with the option programs'}.`,
    );
  }
  return withNarrowMapNumbers(object);
}

/** `called` are functions that the test calls, whose tail calls need their targets too. */
export function selectPrograms(build: Build, options: LoadOptions, called: readonly BpfFunction[]): SelectedProgram[] {
  const [{ name, object }, { programs, types = {} }] = [build, options];
  const all = programsOf(object);
  const named = (program: string): BpfFunction => itemNamed(name, 'program', program, all);
  Object.keys(types).forEach(named);
  const wanted = programs && withTailCallTargets(object, [...programs.map(named), ...called]);
  return all
    .filter((fn) => !wanted || wanted.has(fn))
    .map((fn) => {
      if (build.omitted.has(fn.name))
        throw new EbpftestError('ERR_INTERNAL', `${fn.name}() was not built. Add it to the option programs.`);
      // The section tells more than the name of its type does.
      const force = Object.hasOwn(types, fn.name) && types[fn.name] !== typeOfSection(fn.section)?.name;
      return { fn, type: runningType(build, fn, typeOf(fn, force ? types[fn.name] : undefined), options), force };
    });
}
