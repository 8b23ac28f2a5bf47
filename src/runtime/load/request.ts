/** Step three of a load: from bytes to the kernel. Every request to libbpf for a user's object is made here. */
import { LibbpfError } from '../../kernel/libbpf-error.js';
import { loadObject, programOptionsFor } from '../../kernel/load.js';
import type { LoadFailure, LoadedObject, MapOptions } from '../../kernel/load.js';
import { mapsOf } from '../../object/declarations.js';
import type { BpfObject } from '../../object/model.js';
import { madeUpStorageOf } from '../../rewrite/stand-in/storage.js';
import type { MockMemoryMap } from '../../rewrite/stubs/mock-memory.js';
import { EbpftestError } from '../../support/errors.js';
import { missingSizeAdvice } from '../maps/sizes.js';
import { imageOf } from '../plan/image.js';
import type { CodegenOptions, Image } from '../plan/image.js';
import type { Plan } from '../plan/plan.js';
import type { SelectedProgram } from '../plan/selected-program.js';
import { standInNote } from '../plan/stand-in-type.js';
import { isMadeUp } from '../run/made-up/made-up-type.js';
import { coreTypesFor } from './core-btf.js';
import { programsNeeding, withNeedingPrograms } from './kernel-lacks.js';
import { verifierError } from './verifier-error.js';
import type { VerifierError } from './verifier-error.js';

export interface ObjectRequest {
  /** The file's name, for messages. */
  readonly file: string;
  readonly bytes: Uint8Array;
  /** What `bytes` hold. */
  readonly object: BpfObject;
  /** Each is loaded as the type given here. */
  readonly programs: readonly SelectedProgram[];
  readonly maps: readonly MapOptions[];
  readonly logLevel?: number;
  /** Whether the load may go without this map, if the kernel refuses it and none of the programs uses it. */
  mayLack(map: string): boolean;
}

export function sendRequest(request: ObjectRequest): LoadedObject | LoadFailure {
  const { file, bytes, object, programs, maps, logLevel, mayLack } = request;
  const refusedMaps = new Map<string, string>();
  for (;;) {
    try {
      const outcome = loadObject({
        bytes,
        name: file,
        programs: programs.map(({ fn, type, force }) => ({
          ...programOptionsFor(fn.name, type, force || type.name === 'struct_ops'),
          logLevel,
        })),
        maps: [
          ...maps.filter(({ name }) => !refusedMaps.has(name)),
          ...Array.from(refusedMaps.keys(), (name) => ({ name, create: false as const })),
        ],
        btf: coreTypesFor(object),
      });
      return outcome.ok && refusedMaps.size > 0 ? { ...outcome, refusedMaps } : outcome;
    } catch (error) {
      if (!(error instanceof LibbpfError) || error.missing?.kind !== 'map') throw error;
      const name = error.missing.name!;
      const declared = mapsOf(object).find((map) => map.name === name);
      const unsized =
        declared &&
        missingSizeAdvice(
          name,
          declared,
          maps.find((map) => map.name === name),
        );
      const isNeeded = programsNeeding(object, programs, error.missing).length > 0;
      if (!declared || isNeeded || refusedMaps.has(name) || !mayLack(name))
        throw unsized ? new EbpftestError('ERR_LOAD', `Cannot load ${file}: ${unsized}.`, { cause: error }) : error;
      refusedMaps.set(name, unsized ?? error.reason);
    }
  }
}

/** A load of the whole file needs all its maps, as in production, except one that only mocked code uses. */
const mayLackIn = ({ options, build, programs }: Plan, name: string): boolean =>
  options.programs !== undefined ||
  programsNeeding(build.object, programs, { kind: 'map', name, program: undefined }).length > 0;

/** An image in the kernel. */
export interface Loaded {
  readonly ok: true;
  readonly codegen: CodegenOptions;
  readonly image: Image;
  readonly kernel: LoadedObject;
}

/** An image with a program that the kernel refused. */
export interface FailedLoad {
  readonly ok: false;
  readonly image: Image;
  readonly failure: LoadFailure;
}

const asLoaded = (program: SelectedProgram): SelectedProgram =>
  isMadeUp(program.type) ? { fn: program.fn, type: program.type.standIn, force: true } : program;

export function tryLoad(
  plan: Plan,
  codegen: CodegenOptions,
  mockMemory: MockMemoryMap | undefined,
  given: readonly MapOptions[],
  image = imageOf(plan, codegen, mockMemory),
  logLevel?: number,
): Loaded | FailedLoad {
  const { bytes, object, programs } = image;
  const file = plan.source.name;
  const storage = madeUpStorageOf(object).filter((name) => !given.some((map) => map.name === name));
  const maps = [...given, ...storage.map((name) => ({ name }))];
  try {
    const mayLack = (map: string): boolean => mayLackIn(plan, map);
    const outcome = sendRequest({ file, bytes, object, programs: programs.map(asLoaded), maps, logLevel, mayLack });
    return outcome.ok ? { ok: true, codegen, image, kernel: outcome } : { ok: false, image, failure: outcome };
  } catch (error) {
    if (!(error instanceof LibbpfError) || !error.missing) throw error;
    throw withNeedingPrograms(error, plan, image);
  }
}

/** `lead` is a sentence to put first, where the fault is not in the user's code. */
export const errorFor = (plan: Plan, { image, failure }: FailedLoad, lead?: string): VerifierError =>
  verifierError(plan.source.name, image.object, failure, lead ?? standInNote(image.programs, failure));
