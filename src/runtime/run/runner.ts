/** Chooses how a program is run: by the kernel's test-run, or as a stand-in on made-up input. */
import type { ProgramType } from '../../kernel/program-types.js';
import { prototypeOf } from '../../object/ctype-from-btf.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { plainXdpName } from '../../rewrite/stand-in/egress.js';
import { addErrorContext } from '../../support/errors.js';
import { fail } from './common/buffer.js';
import type { RunInput, RunResult, RunnableProgram, Runner } from './common/types.js';
import { isMadeUp } from './made-up/made-up-type.js';
import { madeUpRunner } from './made-up/runner.js';
import { TEST_RUNNERS } from './test-run/by-type.js';
import { withOwnConnections } from './test-run/conntrack.js';
import { xdpWithContext } from './test-run/xdp.js';
import { canCopyAsXdp, isXdpForMap, xdpForDevmap } from './test-run/xdp-for-maps.js';

export const canRun = (type: ProgramType): boolean => isMadeUp(type) || type.name in TEST_RUNNERS;

export function runnerFor(type: ProgramType, program: RunnableProgram): Runner {
  if (isMadeUp(type)) return madeUpRunner(type);
  const more = isXdpForMap(type)
    ? ` With its tail calls, it runs only as plain XDP: give it the type 'xdp' with the option types.`
    : '';
  const cannot: Runner = () => fail(`it is a ${type.name} program, and the kernel cannot test-run that type.${more}`);
  const runner = TEST_RUNNERS[type.name]?.(program, type);
  return runner ? withOwnConnections(runner, program) : cannot;
}

/** Runs one program as one type, with its C return type and with errors that name it. */
export class ProgramRunner {
  /** The name of the loaded program that does the work. For most types that is the user's own. */
  readonly loadedName: string;
  readonly #name: string;
  readonly #runner: Runner;
  readonly #signed: boolean;
  /** The kernel returns 32 unsigned bits. This many of the upper ones lie outside the C return type. */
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
    const runnable = { ...program, context, target: fn.section.replace(/^[^/]*\/?/, '') };
    const isCopied = isXdpForMap(type) && canCopyAsXdp(object, fn);
    this.loadedName = isCopied ? plainXdpName(fn.name) : fn.name;
    if (isCopied)
      this.#runner = withOwnConnections(type.name === 'xdp_devmap' ? xdpForDevmap : xdpWithContext, runnable);
    else this.#runner = runnerFor(type, runnable);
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
      throw addErrorContext(`Cannot run ${this.#name}()`, error);
    }
  }
}
