/** Runs a command in a guest, and falls back where KVM or virtiofs fails. */
import { chownCreatedToSudoUser } from '../support/ownership.js';
import { boot } from './boot.js';
import { BootError } from './diagnose.js';
import { STATUS, VmError, notice } from './errors.js';
import { COMMAND_DRIVERS, DriverList } from './kernels/drivers.js';
import { fastestImage } from './kernels/expand.js';
import type { Kernel } from './kernels/kernel.js';
import {
  KVM_BOOT_TIMEOUT_SECONDS,
  announceEmulation,
  deviceProblem,
  knownFailure,
  noteFailure,
  noteSuccess,
} from './kvm.js';
import { type Accelerator, defaultCpus } from './qemu.js';
import { NINE_P, type Share, type Sharing, type SharingName, VIRTIOFS_DRIVERS, virtiofs } from './sharing.js';
import { type GuestInput, streamKinds, windowSize } from './stdio.js';

export interface VmOptions {
  command: string[];
  cwd: string;
  /** The folder that the guest can change. */
  project: string | undefined;
  accelerator: Accelerator | 'auto';
  sharing: SharingName | 'auto';
  cpus: number | undefined;
  memoryMiB: number;
  timeoutSeconds: number | undefined;
  verbose: boolean;
}

const BOOT_TIMEOUT_SECONDS = 180;

/** The ways of sharing files that may work with this kernel on this machine, the best first. */
async function sharingChoices(wanted: VmOptions['sharing'], kernel: Kernel, drivers: DriverList): Promise<Sharing[]> {
  const lacksVirtiofs = wanted === '9p' ? [] : drivers.missing(VIRTIOFS_DRIVERS);
  const lacksNineP = wanted === 'virtiofs' ? [] : drivers.missing(NINE_P.drivers);
  const daemon = wanted === '9p' || lacksVirtiofs.length > 0 ? undefined : await virtiofs();
  const choices = typeof daemon === 'object' ? [daemon] : [];
  if (wanted !== 'virtiofs' && lacksNineP.length === 0) choices.push(NINE_P);
  if (choices.length > 0) return choices;
  if (typeof daemon !== 'string') throw drivers.lacking(lacksVirtiofs.length > 0 ? lacksVirtiofs : lacksNineP);
  const other = lacksNineP.length > 0 ? `, and the kernel lacks ${lacksNineP.join(' and ')} for 9p` : '';
  throw new VmError(`Cannot share files with ${kernel.name}: ${daemon}${other}.`);
}

/** Runs one command on one kernel after another. What the first learns about KVM holds for the rest. */
export class VmRunner {
  readonly #settings: VmOptions;
  readonly #input: GuestInput;
  #accelerator: Accelerator | undefined;

  constructor(settings: VmOptions, input: GuestInput) {
    this.#settings = settings;
    this.#input = input;
    if (settings.accelerator !== 'auto') this.#accelerator = settings.accelerator;
  }

  /** Gives the command's exit status, or throws a `VmError`. */
  async run(kernel: Kernel, interrupted: AbortSignal): Promise<number> {
    const { timeoutSeconds, project } = this.#settings;
    const limit = new AbortController();
    const expire = (): void => {
      const message = `The command had not ended on ${kernel.name} after --timeout ${timeoutSeconds}, and was killed.`;
      limit.abort(new VmError(message, { status: STATUS.timedOut }));
    };
    const timer = timeoutSeconds === undefined ? undefined : setTimeout(expire, timeoutSeconds * 1000);
    // File times come from a clock that lags by a tick.
    const since = Date.now() - 20;
    try {
      return await this.#bootSomehow(kernel, AbortSignal.any([interrupted, limit.signal]));
    } finally {
      clearTimeout(timer);
      // Under sudo the shares write as root.
      if (project) chownCreatedToSudoUser([project], since);
    }
  }

  #fallBackToEmulation(cause: string): void {
    announceEmulation(cause);
    this.#accelerator = 'tcg';
  }

  async #bootSomehow(kernel: Kernel, signal: AbortSignal): Promise<number> {
    const { command, cwd, project, cpus, memoryMiB, verbose } = this.#settings;
    const drivers = new DriverList(kernel);
    const missing = drivers.missing(COMMAND_DRIVERS);
    if (missing.length > 0) throw drivers.lacking(missing);
    const choices = await sharingChoices(this.#settings.sharing, kernel, drivers);
    const shares: Share[] = [{ tag: 'host', path: '/', writable: false }];
    if (project) shares.push({ tag: 'project', path: project, writable: true });

    const image = await fastestImage(kernel);
    const earlier = this.#accelerator ? undefined : knownFailure();
    if (earlier) this.#fallBackToEmulation(earlier);
    let slowFailure: string | undefined;
    for (;;) {
      const sharing = choices[0]!;
      const modules = drivers.files({ ...COMMAND_DRIVERS, ...sharing.drivers });
      const accelerator = this.#accelerator ?? 'kvm';
      const began = Date.now();
      try {
        const status = await boot({
          guest: { kernel, modules, sharing, shares, command, cwd, streams: streamKinds(), windowSize: windowSize() },
          image,
          hardware: { accelerator, cpus: cpus ?? defaultCpus(accelerator), memoryMiB },
          bootTimeoutSeconds:
            accelerator === 'tcg' ? BOOT_TIMEOUT_SECONDS : KVM_BOOT_TIMEOUT_SECONDS * (this.#accelerator ? 3 : 1),
          input: this.#input,
          verbose,
          signal,
        });
        // Only now is it certain that KVM was at fault, and not the kernel.
        if (slowFailure) noteFailure(slowFailure);
        if (accelerator === 'kvm') noteSuccess(kernel.name);
        return status;
      } catch (error) {
        if (!(error instanceof BootError)) throw error;
        if (error.suspect === 'sharing' && choices.length > 1) {
          if (verbose || kernel.config || kernel.modules) notice(`sharing files over 9p, since ${error.brief}.`);
          choices.shift();
        } else if (error.suspect === 'accelerator' && !this.#accelerator) {
          if (Date.now() - began >= KVM_BOOT_TIMEOUT_SECONDS * 1000) slowFailure = error.brief;
          this.#fallBackToEmulation(deviceProblem()?.cause ?? error.brief);
        } else if (error.suspect === 'accelerator' && accelerator === 'kvm') {
          const remedy = deviceProblem()?.remedy ?? 'ebpftest doctor tests it.';
          throw new VmError(`Cannot use KVM: ${error.brief}. ${remedy} --accel tcg works without.`);
        } else {
          throw error;
        }
      }
    }
  }
}
