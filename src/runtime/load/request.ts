/** Step three of a load: from bytes to the kernel. Every request to libbpf for a user's object is made here. */
import { LibbpfError } from '../../kernel/libbpf-error.js';
import { loadObject, programOptionsFor } from '../../kernel/load.js';
import type { LoadFailure, LoadedObject, MapOptions } from '../../kernel/load.js';
import type { BpfObject } from '../../object/model.js';
import type { MockMemoryMap } from '../../rewrite/stubs/mock-memory.js';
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
}

export function sendRequest({
  file,
  bytes,
  object,
  programs,
  maps,
  logLevel,
}: ObjectRequest): LoadedObject | LoadFailure {
  return loadObject({
    bytes,
    name: file,
    programs: programs.map(({ fn, type, force }) => ({ ...programOptionsFor(fn.name, type, force), logLevel })),
    maps,
    btf: coreTypesFor(object),
  });
}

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
  maps: readonly MapOptions[],
): Loaded | FailedLoad {
  const image = imageOf(plan, codegen, mockMemory);
  const { bytes, object, programs } = image;
  const file = plan.source.name;
  try {
    const outcome = sendRequest({ file, bytes, object, programs: programs.map(asLoaded), maps });
    return outcome.ok ? { ok: true, codegen, image, kernel: outcome } : { ok: false, image, failure: outcome };
  } catch (error) {
    if (!(error instanceof LibbpfError) || !error.missing) throw error;
    throw withNeedingPrograms(error, file, programsNeeding(object, programs, error.missing));
  }
}

/** `lead` is a sentence to put first, where the fault is not in the user's code. */
export const errorFor = (plan: Plan, { image, failure }: FailedLoad, lead?: string): VerifierError =>
  verifierError(plan.source.name, image.object, failure, lead ?? standInNote(image.programs, failure));
