import { accessSync, constants, existsSync, readFileSync } from 'node:fs';
import { architecture } from './architectures.js';
import { KVM_STUCK } from './diagnose.js';
import { recall, remember } from './notes.js';
import { machineCommand, qemuProgram } from './qemu.js';
import { stamp } from './store.js';
import { tryTool } from './tools.js';

/** How long a guest under KVM has to give a sign of life. It usually takes one second. */
export const KVM_PATIENCE_SECONDS = 10;

const DEVICE = '/dev/kvm';
const QUESTION = 'kvm';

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

/** A finding holds until this machine restarts, qemu changes or the hour ends. */
const circumstances = (): string =>
  [
    readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim(),
    stamp(qemuProgram()),
    Math.floor(Date.now() / 3_600_000),
  ].join(' ');

/** What an earlier run found when it waited for KVM in vain, so that not every run has to. */
export function knownFailure(): string | undefined {
  const note = recall(QUESTION);
  return note?.answer && note.basis === circumstances() ? note.answer : undefined;
}

export function noteFailure(cause: string): void {
  remember(QUESTION, { answer: cause, basis: circumstances() });
}

/** Runs qemu's firmware under KVM, which needs no kernel. Gives what went wrong, if anything did. */
export async function trialRun(): Promise<string | undefined> {
  const { firmwareOnly } = architecture();
  if (!firmwareOnly) return knownFailure();
  const command = [...machineCommand({ accelerator: 'kvm', cpus: 1, memoryMiB: 64 }), ...firmwareOnly];
  const signal = AbortSignal.timeout(KVM_PATIENCE_SECONDS * 500);
  try {
    const { tool } = await tryTool(command, { signal });
    if (tool.ending?.code === 0) return knownFailure();
    return KVM_STUCK.exec(tool.complaints)?.[0] ?? tool.complaints.trim().split('\n')[0];
  } catch (error) {
    if (!signal.aborted) throw error;
    return 'a guest under it never starts';
  }
}
