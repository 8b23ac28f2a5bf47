/** Explains why a guest ended too early. */
import { getSystemErrorName } from 'node:util';
import { listOf } from '../support/names.js';
import { VmError, quoted } from './errors.js';
import type { Step } from './plan.js';
import type { Session } from './session.js';
import type { Tool } from './tools.js';

/** What is known of a guest that ended before its command did. */
export interface FailureState {
  kernel: string;
  memoryMiB: number;
  phase: Session['phase'];
  console: string;
  plan: Step[];
  qemu: Tool;
  daemons: Tool[];
  /** The seconds after which we stopped waiting for it to boot. */
  waited?: number;
}

/** A failure before the command began, which another accelerator or another way of sharing files may avoid. */
export class BootError extends VmError {
  constructor(
    message: string,
    readonly suspect: 'accelerator' | 'sharing',
    /** A few words for a notice. */
    readonly brief: string,
  ) {
    super(message);
  }
}

/** qemu prints this and then waits for ever. */
export const KVM_STUCK = /KVM internal error|KVM: entry failed|emulation failure|error: kvm run failed/;

/** And so does the kernel, after this: when it is told to halt, cannot power off, or cannot decompress itself. */
export const HALTED = /(reboot:|Power off not available:|--) System halted/;

export function failedStep({
  kernel,
  console,
  plan,
}: Pick<FailureState, 'kernel' | 'console' | 'plan'>): VmError | undefined {
  const [, number, errno] = /ebpftest: step (\d+) failed with errno ([1-9]\d*)/.exec(console) ?? [];
  if (number === undefined) return undefined;
  const { purpose = 'read its plan', needs = [], testsSharing } = plan[Number(number) - 1] ?? {};
  const code = getSystemErrorName(-Number(errno));
  const advice =
    needs.length > 0 && ['ENODEV', 'ENOENT', 'ENOSYS', 'EINVAL'].includes(code)
      ? ` The kernel needs ${listOf(needs)}, built in or among modules that come with it.`
      : '';
  const brief = `could not ${purpose} (${code})`;
  const message = `Cannot boot ${kernel}: the guest ${brief}.${advice}${quoted(console.replace(/.*ebpftest: step.*/s, ''))}`;
  return testsSharing ? new BootError(message, 'sharing', `the guest ${brief}`) : new VmError(message);
}

function panic({ kernel, console, memoryMiB }: FailureState): VmError | undefined {
  const cause = /Kernel panic - not syncing: ([^\r\n]*)/.exec(console)?.[1];
  if (cause === undefined) return undefined;
  if (/out of memory|deadlocked on memory/i.test(cause)) {
    return new VmError(
      `The guest ran out of memory on ${kernel}. It had ${memoryMiB} MiB, which also holds the files that it wrote ` +
        `outside the project. Give it more, as in --memory ${memoryMiB * 2}M.`,
    );
  }
  const advice = /Unable to mount root|No working init/.test(cause)
    ? ' It needs CONFIG_BLK_DEV_INITRD and CONFIG_BINFMT_ELF, and enough --memory.'
    : '';
  return new VmError(`The kernel ${kernel} panicked: ${cause}.${advice} Its last messages:${quoted(console, 80)}`);
}

function lostProcess({ kernel, phase, qemu, daemons }: FailureState): VmError | undefined {
  const told = (tool: Tool, exitDescription = tool.exitDescription): string =>
    `The VM for ${kernel} failed: ${tool.name} ${exitDescription}.${quoted(tool.stderrTail)}`;
  const terminated = /terminating on signal (\d+)/.exec(qemu.stderrTail);
  if (terminated) return new VmError(told(qemu, `was killed by signal ${terminated[1]}`));
  if (qemu.ending?.signal === 'SIGKILL')
    return new VmError(told(qemu, `${qemu.exitDescription}, perhaps for lack of memory`));
  // A daemon also ends when qemu does, and then it is not the cause.
  const qemuBlamesDaemon = !qemu.ending || /vhost/.test(qemu.stderrTail);
  const daemon = daemons.find(({ ending }) => ending && (qemuBlamesDaemon || ending.signal === 'SIGKILL'));
  if (daemon) {
    const mayRetry = phase !== 'started' && daemon.ending?.signal !== 'SIGKILL';
    return mayRetry
      ? new BootError(told(daemon), 'sharing', `virtiofsd ${daemon.exitDescription}`)
      : new VmError(told(daemon));
  }
  if (!qemu.ending || qemu.ending.code === 0) return undefined;
  if (phase !== 'booting') return new VmError(told(qemu));
  const lines = qemu.stderrTail.split('\n');
  const brief = lines.find((line) => /kvm/i.test(line)) ?? `qemu ${qemu.exitDescription}`;
  return new BootError(told(qemu), 'accelerator', brief);
}

function silence({ kernel, phase, console, qemu, waited }: FailureState): VmError {
  const stuck = KVM_STUCK.exec(qemu.stderrTail)?.[0];
  const evidence = quoted(stuck ? qemu.stderrTail.split('\n', 3).join('\n') : console, 30);
  if (phase === 'started') {
    const cause =
      stuck ?? (qemu.ending || HALTED.test(console) ? 'it powered off or rebooted' : 'it stopped answering');
    return new VmError(`The guest on ${kernel} ended before the command did: ${cause}.${evidence}`);
  }
  if (HALTED.test(console)) {
    return new VmError(`Cannot boot ${kernel}: it halted as it started. Its image may be damaged.${evidence}`);
  }
  const brief = stuck ?? (waited ? `the guest had not started after ${waited} s` : 'the guest stopped as it started');
  const message = `Cannot boot ${kernel}: ${brief}. Try more --memory; --verbose shows the kernel's messages.${evidence}`;
  return phase === 'booting' ? new BootError(message, 'accelerator', brief) : new VmError(message);
}

export function diagnose(state: FailureState): VmError {
  return failedStep(state) ?? panic(state) ?? lostProcess(state) ?? silence(state);
}
