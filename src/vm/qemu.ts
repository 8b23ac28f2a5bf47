import { architecture } from './architectures.js';
import { requireTool } from './tools.js';

export type Accelerator = 'kvm' | 'tcg';

export interface Hardware {
  accelerator: Accelerator;
  cpus: number;
  memoryMiB: number;
}

export function qemuProgram(): string {
  const { qemu, qemuPackage } = architecture();
  return requireTool(qemu, 'start a VM', qemuPackage);
}

/** qemu with a machine that has no devices but those added later: above all, no network. A reboot ends it. */
export function machineCommand({ accelerator, cpus, memoryMiB }: Hardware, sharesMemory = false): string[] {
  const { machine, emulatedCpu } = architecture();
  const memory = sharesMemory ? `memory-backend-memfd,share=on` : 'memory-backend-ram';
  return [
    qemuProgram(),
    ...['-nodefaults', '-no-user-config', '-no-reboot', '-display', 'none'],
    ...['-machine', `${machine},memory-backend=memory`, '-object', `${memory},id=memory,size=${memoryMiB}M`],
    ...['-accel', accelerator, '-cpu', accelerator === 'kvm' ? 'host' : emulatedCpu],
    ...['-smp', String(cpus), '-m', `${memoryMiB}M`],
  ];
}

export function kernelParameters(verbose: boolean): string {
  const { console, parameters } = architecture();
  return [
    `console=${console}`,
    // Each line on the serial port costs time. Level 4 still shows errors and panics.
    `loglevel=${verbose ? 7 : 4}`,
    // After an oops nothing that the guest reports can be trusted. A panic reboots at once.
    'oops=panic panic=-1',
    'cryptomgr.notests',
    ...parameters,
  ].join(' ');
}
