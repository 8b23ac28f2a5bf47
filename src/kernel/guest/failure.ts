/** Puts into words why a worker's VM is of no more use. */
import { constants } from 'node:os';
import { KVM_STUCK } from '../../vm/diagnose.js';
import { VmError, quoted } from '../../vm/errors.js';
import type { Hardware } from '../../vm/qemu.js';

/** What the host noticed. */
export type Symptom =
  | { kind: 'closed' | 'halted' | 'damaged' }
  | { kind: 'idle' | 'busy'; seconds: number }
  | { kind: 'monitor'; text: string };

export interface Evidence {
  name: string;
  hardware: Hardware;
  symptom: Symptom;
  /** How qemu ended, as `waitpid` gives it. */
  status: number | undefined;
  /** The kernel's messages, and qemu's own. */
  console: string;
  errors: string;
}

function describeStatus(status: number): string {
  const signal = Object.entries(constants.signals).find(([, number]) => number === (status & 0x7f));
  return signal ? `was killed by ${signal[0]}` : `exited with status ${status >> 8}`;
}

function causeOf({ hardware, symptom, status, console, errors }: Evidence): [brief: string, advice?: string] {
  const panic = /Kernel panic - not syncing: ([^\r\n]*)/.exec(console)?.[1];
  if (/out of memory|deadlocked on memory/i.test(panic ?? '') || console.includes('the agent is out of memory')) {
    const more = `EBPFTEST_KERNEL_MEMORY=${hardware.memoryMiB * 2}M`;
    return [`it ran out of its ${hardware.memoryMiB} MiB of memory`, `Give it more, as in ${more}.`];
  }
  if (panic) return [`the kernel panicked: ${panic}`];
  const agent = /ebpftest: the agent ended with wait status (\d+)/.exec(console)?.[1];
  if (agent) return [`ebpftest's agent in it ${describeStatus(Number(agent))}`];
  const terminated = /terminating on signal (\d+)/.exec(errors)?.[1];
  if (terminated) return [`qemu ${describeStatus(Number(terminated))}`];
  switch (symptom.kind) {
    case 'closed':
      return [status ? `qemu ${describeStatus(status)}` : 'it powered off or rebooted'];
    case 'halted':
      return [KVM_STUCK.exec(errors)?.[0] ?? 'the kernel halted'];
    case 'damaged':
      return ['it sent a damaged reply'];
    case 'monitor':
      return [`qemu says: ${symptom.text}`];
    case 'idle':
      return [`it stopped answering, and did no work for ${symptom.seconds} s`];
    case 'busy':
      return [
        `it gave no answer in ${symptom.seconds} s`,
        `If a load or run really takes that long, raise the limit, as in EBPFTEST_KERNEL_TIMEOUT=${symptom.seconds * 4}.`,
      ];
  }
}

/** The failure of a running machine. */
export class MachineError extends VmError {
  declare readonly symptom: Symptom;
  /** A few words, to follow "the VM failed:". */
  declare readonly brief: string;
  /** The last lines of the kernel and of qemu, each on a new line. */
  declare readonly output: string;

  constructor(evidence: Evidence) {
    const [brief, advice] = causeOf(evidence);
    const [kernel, qemu] = [quoted(evidence.console, 80), quoted(evidence.errors)];
    const output = `\n${kernel ? `The kernel's last messages:${kernel}` : 'The kernel printed nothing.'}${qemu && `\nqemu's:${qemu}`}`;
    super(`The VM for ${evidence.name} failed: ${brief}.${advice ? ` ${advice}` : ''}${output}`);
    Object.defineProperties(this, {
      symptom: { value: evidence.symptom },
      brief: { value: brief },
      output: { value: output },
    });
  }
}
