/** Loads small programs of our own, which probe the kernel or serve as baselines. */
import type { Assembler } from '../object/assembler.js';
import { addFunction, setLicence } from '../object/model.js';
import type { BpfObject } from '../object/model.js';
import { writeObject } from '../object/write.js';
import { loadObject, programOptionsFor } from './load.js';
import type { LoadFailure, LoadRequest } from './load.js';
import type { ProgramType } from './program-types.js';

export interface OwnProgram {
  readonly ok: true;
  readonly fd: number;
  close(): void;
}

const name = 'ebpftest';

/** `what` names the instructions in errors. */
export function ownProgramRequest(what: string, type: ProgramType, { instructions }: Assembler): LoadRequest {
  const object: BpfObject = { functions: new Map(), sections: [], symbols: [], pointers: [], btf: undefined };
  addFunction(object, { name, section: type.name, note: '', instructions });
  setLicence(object, 'GPL');
  const programs = [programOptionsFor(name, type, true)];
  return { bytes: writeObject(object), name: what, programs, maps: [] };
}

/** Loads a few instructions of ours. */
export function loadOwnProgram(what: string, type: ProgramType, code: Assembler): OwnProgram | LoadFailure {
  const outcome = loadObject(ownProgramRequest(what, type, code));
  return outcome.ok ? { ok: true, fd: outcome.programs.get(name)!, close: outcome.close } : outcome;
}
