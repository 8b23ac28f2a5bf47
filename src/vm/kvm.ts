/** Whether KVM works on this machine. */
import { accessSync, constants, existsSync, readFileSync } from 'node:fs';
import { architecture } from './architectures.js';
import { KVM_STUCK } from './diagnose.js';
import { notice } from './errors.js';
import { readNote, writeNote } from './notes.js';
import { machineCommand, qemuProgram } from './qemu.js';
import { stamp } from './store.js';
import { tryTool } from './tools.js';

/** How long a guest under KVM has to give a sign of life. It usually takes one second. */
export const KVM_BOOT_TIMEOUT_SECONDS = 10;

const DEVICE = '/dev/kvm';
const QUESTION = 'kvm';
const SUCCESS = 'kvm success';

/** Why this user cannot open the device, with the way out. */
export function deviceProblem(): { cause: string; remedy: string } | undefined {
  if (!existsSync(DEVICE)) {
    const remedy = `Turn on virtualisation in the firmware or the cloud machine; give a container --device ${DEVICE}.`;
    return { cause: `there is no ${DEVICE}`, remedy };
  }
  try {
    accessSync(DEVICE, constants.R_OK | constants.W_OK);
    return undefined;
  } catch {
    const remedy = 'Join the group kvm (sudo usermod -aG kvm $USER), and log in again.';
    return { cause: `this user may not open ${DEVICE}`, remedy };
  }
}

/** A finding holds until this machine restarts or qemu changes. */
const thisBoot = (): string =>
  `${readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim()} ${stamp(qemuProgram())}`;

/** A failure may have come of a busy machine, so it also ends with the hour. */
const circumstances = (): string => `${thisBoot()} ${Math.floor(Date.now() / 3_600_000)}`;

/** What an earlier run found when it waited for KVM in vain, so that not every run has to. */
export function knownFailure(): string | undefined {
  const note = readNote(QUESTION);
  return note?.answer && note.basis === circumstances() ? note.answer : undefined;
}

export function noteFailure(cause: string): void {
  writeNote(QUESTION, { answer: cause, basis: circumstances() });
}

export function announceEmulation(cause: string): void {
  notice(`using software emulation, which is slow, as KVM does not work here: ${cause}. See ebpftest doctor.`);
}

export function noteSuccess(kernel: string): void {
  writeNote(SUCCESS, { answer: kernel, basis: thisBoot() });
}

/** The name of a kernel that has been seen to boot under KVM since this machine started, if one has. */
export function knownSuccess(): string | undefined {
  const note = readNote(SUCCESS);
  return note?.basis === thisBoot() ? note.answer : undefined;
}

/** Runs qemu's firmware under KVM, which needs no kernel. Gives what went wrong. A kernel may fail where that works. */
export async function trialRun(): Promise<string | undefined> {
  const { firmwareOnly } = architecture();
  if (!firmwareOnly) return knownFailure();
  const command = [...machineCommand({ accelerator: 'kvm', cpus: 1, memoryMiB: 64 }), ...firmwareOnly];
  const signal = AbortSignal.timeout(KVM_BOOT_TIMEOUT_SECONDS * 500);
  try {
    const { tool } = await tryTool(command, { signal });
    if (tool.ending?.code === 0) return knownFailure();
    return KVM_STUCK.exec(tool.stderrTail)?.[0] ?? tool.stderrTail.trim().split('\n')[0];
  } catch (error) {
    if (!signal.aborted) throw error;
    return 'a guest under it never starts';
  }
}
