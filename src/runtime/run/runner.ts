import type { ProgramType } from '../../kernel/program-types.js';
import { prototypeOf } from '../../object/ctype-from-btf.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { EbpftestError } from '../../support/errors.js';
import type { RunInput, RunResult, RunnableProgram, Runner } from './common/types.js';
import { runnerFor } from './test-run/by-type.js';

/** Runs one program as one type, with its C return type and with errors that name it. */
export class Execution {
  readonly #name: string;
  readonly #runner: Runner;
  readonly #signed: boolean;
  /** The kernel hands back the lower 32 bits, as unsigned. The return type does not use this many of them. */
  readonly #unused: number;

  constructor(
    object: BpfObject,
    fn: BpfFunction,
    type: ProgramType,
    program: Omit<RunnableProgram, 'context' | 'target'>,
  ) {
    const prototype = fn.type === undefined ? undefined : prototypeOf(object.btf!, fn.type);
    const parameter = prototype?.parameters[0]?.type;
    const context = parameter?.kind === 'pointer' ? parameter.target() : undefined;
    const { size, signed } = prototype?.result.kind === 'integer' ? prototype.result : { size: 4, signed: true };
    this.#name = fn.name;
    this.#runner = runnerFor(type, { ...program, context, target: fn.section.replace(/^[^/]*\/?/, '') });
    this.#signed = signed;
    this.#unused = 32 - Math.min(size, 4) * 8;
  }

  run(fd: number, input: RunInput): RunResult {
    try {
      const result = this.#runner(fd, input);
      const bits = result.retval << this.#unused;
      result.retval = this.#signed ? bits >> this.#unused : bits >>> this.#unused;
      return result;
    } catch (error) {
      throw this.#explained(error);
    }
  }

  #explained(error: unknown): unknown {
    return error instanceof EbpftestError
      ? new EbpftestError('ERR_RUN', `Cannot run ${this.#name}(): ${error.message}`)
      : error;
  }
}
