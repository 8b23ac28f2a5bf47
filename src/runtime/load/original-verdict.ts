/** Asks the kernel whether it takes the user's programs as they are written. They are loaded, and never attached. */
import { Errno } from '../../kernel/errno.js';
import type { MapOptions } from '../../kernel/load.js';
import { LibbpfError } from '../../kernel/libbpf-error.js';
import { programOptionsFor } from '../../kernel/load.js';
import type { LoadFailure } from '../../kernel/load.js';
import { HOOKS } from '../../kernel/program-types.js';
import { kernelId } from '../../kernel/system.js';
import { verifierMessageIn } from '../../kernel/verifier-log.js';
import type { BpfObject } from '../../object/model.js';
import { toHex } from '../../support/bytes.js';
import { hashOf, readCache, writeCache } from '../../support/cache.js';
import type { SelectedProgram } from '../plan/selected-program.js';
import type { Build } from '../source/source.js';
import { lackIn, programsNeeding } from './kernel-lacks.js';
import type { Lack } from './kernel-lacks.js';
import { lackAdvice } from './lack-advice.js';
import { loadOriginal } from './original.js';
import { verifierError } from './verifier-error.js';

/** By program: why the kernel could give no verdict on it. The programs that are not here were accepted. */
export type Verdict = Record<string, Lack>;

export interface VerdictRequest {
  readonly build: Build;
  readonly programs: readonly SelectedProgram[];
  readonly maps: readonly MapOptions[];
  /** Whether a program may go unchecked for this lack. Otherwise its refusal stands. */
  excuses(lack: Lack): boolean;
  /** What to add to a refusal. */
  readonly advice: string | undefined;
}

/** For a sleepable tracepoint, and for a tracer whose section libbpf does not know, such as fsession. */
const TOO_NEW = /^(Only .* can be sleepable|Tracing programs must provide btf_id)$/m;
const NO_TARGET = /address of function .* cannot be found/;

/** The kinds of section that this kernel refuses before it reads the program. Asking again costs libbpf tens of ms. */
const unsupportedKinds = new Map<string, Lack>();

const kindOf = ({ fn, type, force }: SelectedProgram): string =>
  force ? type.name : fn.section.replace(/^\?|\/.*/gs, '');

const noTarget = ({ fn: { section } }: SelectedProgram): Lack => ({
  reason: section.includes('/')
    ? `this kernel lacks the target of ${section}`
    : `its section, ${section}, names no target`,
});

/** Why a refusal says nothing about the program, if so. */
function lackOf(program: SelectedProgram, failure: LoadFailure): Lack | undefined {
  if (TOO_NEW.test(failure.log)) return { reason: `this kernel or libbpf does not know ${kindOf(program)} programs` };
  if (failure.log.trim() !== '')
    return NO_TARGET.test(verifierMessageIn(failure.log).text) ? noTarget(program) : lackIn(failure);
  const lack = { reason: `this kernel does not load ${kindOf(program)} programs: ${failure.cause}` };
  if (failure.errno === Errno.EPERM) unsupportedKinds.set(kindOf(program), lack);
  return lack;
}

/** The attach types to try, where the kernel demands one and the section names none. */
const hooksToTry = ({ type }: SelectedProgram): number[] =>
  type.attachType === 0 && /^cgroup_sock(_addr|opt)$/.test(type.name) ? Object.values(HOOKS[type.name]!) : [];

class Inquiry {
  readonly verdict: Verdict = Object.create(null) as Verdict;
  readonly #request: VerdictRequest;

  constructor(request: VerdictRequest) {
    this.#request = request;
  }

  /** Loads these together, and again without each that can get no verdict. */
  verify(programs: readonly SelectedProgram[]): void {
    for (;;) {
      for (const program of programs) {
        const lack = unsupportedKinds.get(kindOf(program));
        if (lack) this.verdict[program.fn.name] = lack;
      }
      const left = programs.filter(({ fn }) => !this.verdict[fn.name]);
      const refusal = left.length > 0 ? this.#load(left) : undefined;
      if (!refusal) return;
      this.#judge(
        left.find(({ fn }) => fn.name === refusal.failure.program),
        refusal,
      );
    }
  }

  /** For a program whose section names no hook. It is refused only if every hook refuses it. */
  verifyOnAnyHook(program: SelectedProgram, hooks: readonly number[]): void {
    let first: Refusal | undefined;
    for (const attachType of hooks) {
      const refusal = this.#load([{ ...program, type: { ...program.type, attachType } }]);
      if (!refusal) {
        const { name, section } = program.fn;
        this.verdict[name] ??= {
          reason: `its section, ${section}, names no hook, and the kernel accepts it for one at least`,
        };
        return;
      }
      first ??= refusal;
    }
    this.#judge(program, first!);
  }

  #judge(program: SelectedProgram | undefined, { object, failure }: Refusal): void {
    const { build, programs, advice, excuses } = this.#request;
    const lack = program && lackOf(program, failure);
    if (!lack || !excuses(lack))
      throw verifierError(build.name, object, failure, lackAdvice(object, programs, failure), advice);
    this.verdict[program.fn.name] = lack;
  }

  /** Gives the verifier's refusal of one of them. Without one, all of them have their verdicts. */
  #load(programs: readonly SelectedProgram[]): Refusal | undefined {
    const { build, maps } = this.#request;
    try {
      const { object, outcome } = loadOriginal(build, programs, maps);
      if (!outcome.ok) return { object, failure: outcome };
      outcome.close();
    } catch (error) {
      if (!(error instanceof LibbpfError) || error.transient) throw error;
      this.#attribute(error, programs);
    }
    return undefined;
  }

  /** libbpf gave up before the verifier had its say. Finds the programs that are the cause, and verifies the rest. */
  #attribute({ missing, reason }: LibbpfError, programs: readonly SelectedProgram[]): void {
    const needing = missing ? programsNeeding(this.#request.build.object, programs, missing) : [];
    if (needing.length === 0 && programs.length > 1) {
      const half = programs.length >> 1;
      this.verify(programs.slice(0, half));
      return this.verify(programs.slice(half));
    }
    for (const program of needing.length > 0 ? needing : programs)
      this.verdict[program.fn.name] = missing?.kind === 'target' ? noTarget(program) : { reason };
    this.verify(programs);
  }
}

interface Refusal {
  readonly object: BpfObject;
  readonly failure: LoadFailure;
}

function ask(request: VerdictRequest): Verdict {
  const inquiry = new Inquiry(request);
  inquiry.verify(request.programs.filter((program) => hooksToTry(program).length === 0));
  for (const program of request.programs) {
    const hooks = hooksToTry(program);
    if (hooks.length > 0) inquiry.verifyOnAnyHook(program, hooks);
  }
  return inquiry.verdict;
}

/** To be raised when the same question could get another answer. */
const FORMAT = 'verdict 1';

/** Constants decide which code the verifier looks at, and the sizes of maps what it allows. Variables do neither. */
export const verifiedPartOf = (maps: readonly MapOptions[]): string =>
  JSON.stringify(
    maps.map(({ initialValue, ...rest }) => [
      rest,
      initialValue && rest.name.startsWith('.rodata') && toHex(initialValue),
    ]),
  );

/** Throws a `VerifierError` for a program that the kernel refuses. Any other outcome is cached on disk. */
export function verdictOn(request: VerdictRequest): Verdict {
  const { build, programs, maps, excuses } = request;
  const types = programs.map(({ fn, type, force }) => programOptionsFor(fn.name, type, force));
  const key = hashOf(FORMAT, kernelId(), build.bytes, JSON.stringify(types), verifiedPartOf(maps));
  const stored = readCache(key);
  const known = stored && (JSON.parse(Buffer.from(stored).toString()) as Verdict);
  if (known && Object.values(known).every(excuses)) return known;
  const verdict = ask(request);
  writeCache(key, Buffer.from(JSON.stringify(verdict)));
  return verdict;
}
