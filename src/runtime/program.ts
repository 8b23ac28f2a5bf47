import { prototypeOf } from '../object/ctype-from-btf.js';
import { EbpftestError } from '../support/errors.js';
import { formatValue } from '../values/format.js';
import type { Instance } from './instance.js';
import { Rules, between, checkOptions } from './options.js';
import type { Rule } from './options.js';
import type { RunInput, RunResult } from './run.js';
import { runnerFor } from './runners.js';
import type { Chosen } from './selection.js';

const RULES: Record<keyof RunInput, Rule> = {
  data: Rules.anything,
  ctx: ['an object of fields', (value) => typeof value === 'object' && value !== null],
  args: ['an array', Array.isArray],
  ret: Rules.anything,
  meta: Rules.anything,
  repeat: between(1, 2 ** 32 - 1),
};

/** Cheap enough for every run. Anything unusual gets the full check. */
export function checkRunInput(input: RunInput, what = 'run()'): void {
  if (input?.constructor !== Object) return checkOptions(what, input, RULES);
  for (const key in input)
    if (key !== 'data' && !(key === 'args' && Array.isArray(input.args))) return checkOptions(what, input, RULES);
}

/** A loaded program. */
export class Program {
  readonly name: string;
  /** Such as `xdp` or `tc`. */
  readonly type: string;
  /**
   * A program that runs on made-up input is also shown to the verifier as its own type. Where this kernel cannot do
   * that, this says why, and a passing test does not show that the program would load.
   */
  readonly unchecked: string | undefined;
  readonly #instance: Instance;
  readonly #chosen: Chosen;
  readonly #label: string;
  #execute: ((input: RunInput) => RunResult) | undefined;

  /** @internal */
  constructor(instance: Instance, chosen: Chosen) {
    this.name = chosen.fn.name;
    this.type = chosen.type.name;
    this.unchecked = instance.unchecked.get(this.name);
    this.#instance = instance;
    this.#chosen = chosen;
    this.#label = `${this.name}.run()`;
  }

  /** @internal The descriptor of `value`, for a program array of `instance`. */
  static fdFor(value: unknown, instance: Instance, map: string): number {
    if (!(value instanceof Program))
      throw new EbpftestError(`Map ${map} takes a program, such as programs.name, not ${formatValue(value)}.`);
    const own = value.#instance;
    own.checkUsable(`program ${value.name}`);
    if (own !== instance && (own.plan.rewrites || instance.plan.rewrites)) {
      throw new EbpftestError(
        `Map ${map} cannot take ${value.name} from another collection, since mocks and printk follow the runs of their own collection only.`,
      );
    }
    return own.programFd(value.name);
  }

  /**
   * Runs the program in the kernel.
   *
   * @example
   * const { retval, data } = programs.ingress.run({ data: frame, ctx: { mark: 1 } });
   */
  run(input: RunInput = {}): RunResult {
    const instance = this.#instance;
    instance.checkUsable(this.#label);
    checkRunInput(input);
    const execute = (this.#execute ??= this.#prepare());
    return instance.director || instance.printer ? instance.run(this.#label, () => execute(input)) : execute(input);
  }

  #prepare(): (input: RunInput) => RunResult {
    const instance = this.#instance;
    const { fn, type } = this.#chosen;
    const prototype = fn.type === undefined ? undefined : prototypeOf(instance.plan.build.object.btf!, fn.type);
    const parameter = prototype?.parameters[0]?.type;
    const context = parameter?.kind === 'pointer' ? parameter.target() : undefined;
    const runner = runnerFor(type, { context, calls: (helper) => instance.plan.called().names.has(helper) });
    // The kernel hands back the lower 32 bits, as unsigned.
    const { size, signed } = prototype?.result.kind === 'integer' ? prototype.result : { size: 4, signed: true };
    const unused = 32 - Math.min(size, 4) * 8;
    return (input) => {
      try {
        const result = runner(instance.programFd(fn.name), input);
        result.retval = signed ? (result.retval << unused) >> unused : (result.retval << unused) >>> unused;
        return result;
      } catch (error) {
        throw error instanceof EbpftestError ? new EbpftestError(`Cannot run ${fn.name}(): ${error.message}`) : error;
      }
    };
  }
}
