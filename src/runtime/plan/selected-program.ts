/** A program that a load takes, with the type that it is run as. */
import type { ProgramType } from '../../kernel/program-types.js';
import type { BpfFunction } from '../../object/model.js';

export interface SelectedProgram {
  readonly fn: BpfFunction;
  readonly type: ProgramType;
  /** The type is not the one that libbpf would take from the section's name. */
  readonly force: boolean;
}
