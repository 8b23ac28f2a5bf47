/** The shape that the runners of all program types have. */
import type * as api from '../../../api/program.js';
import type { CType } from '../../../object/ctype.js';
import type { BpfFunction } from '../../../object/model.js';
import type { Value } from '../../../values/value.js';

/** A context's fields, as they are read. */
export type ContextFields = { [field: string]: Value };
export type RunInput = api.RunInput;
export type RunResult = api.RunResult<ContextFields>;

/** What a runner may need to know of its program. */
export interface RunnableProgram {
  /** What its parameter points to, if BTF says. */
  readonly context: CType | undefined;
  /** What its section names after the type, such as a tracepoint. */
  readonly target: string;
  /** Whether the collection calls this helper anywhere. */
  calls(helper: string): boolean;
  /** Whether those calls go to a mock. */
  mocks?(helper: string): boolean;
  /** All that a run can get to. */
  functions(): readonly BpfFunction[];
}

/** Runs one program. `retval` is unsigned. Its errors give the reason alone, and the caller names the program. */
export type Runner = (fd: number, input: RunInput) => RunResult;
