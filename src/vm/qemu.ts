/** qemu's command line, and the kernel's. */
import { availableParallelism } from 'node:os';
import { architecture } from './architectures.js';
import { requireTool } from './tools.js';

export type Accelerator = 'kvm' | 'tcg';

export interface Hardware {
  accelerator: Accelerator;
  cpus: number;
  memoryMiB: number;
}

/** Emulated CPUs take turns on one thread, so a second serves only to make per-CPU maps differ. */
export function defaultCpus(accelerator: Accelerator): number {
  return accelerator === 'kvm' ? Math.min(availableParallelism(), 4) : 2;
}

export const isCpuCount = (count: number): boolean => Number.isInteger(count) && count >= 1 && count <= 255;

/** A size such as `512M`, `2G` or `512` in MiB, or nothing if it is no size that a guest can have. */
export function memoryInMiB(size: string): number | undefined {
  const [, amount, unit] = /^(\d+(?:\.\d+)?)(?:([MG])(?:i?B)?)?$/i.exec(size) ?? [];
  const mib = Math.round(Number(amount) * (unit?.toUpperCase() === 'G' ? 1024 : 1));
  return mib >= 128 && mib <= 2 ** 22 ? mib : undefined;
}

export function qemuProgram(): string {
  const { qemu, qemuPackage } = architecture();
  return requireTool(qemu, 'start a VM', qemuPackage);
}

/** A value within one of qemu's options. */
export const escaped = (value: string): string => value.replaceAll(',', ',,');

/** The first virtio device, which makes its port /dev/vport0p1. The other end is qemu's descriptor of that number. */
export const portArguments = (descriptor: number): string[] => [
  ...['-device', 'virtio-serial-pci,max_ports=2', '-chardev', `socket,id=port,fd=${descriptor}`],
  ...['-device', 'virtserialport,nr=1,chardev=port'],
];

/**
 * qemu with a machine that has no devices but those added later: above all, no network. A reboot ends it. `memory` is
 * the kind of its memory, with options.
 */
export function machineCommand({ accelerator, cpus, memoryMiB }: Hardware, memory = 'memory-backend-ram'): string[] {
  const { machine, emulatedCpu } = architecture();
  return [
    qemuProgram(),
    ...['-nodefaults', '-no-user-config', '-no-reboot', '-display', 'none'],
    ...['-machine', `${machine},memory-backend=memory`, '-object', `${memory},id=memory,size=${memoryMiB}M`],
    // With a thread for each CPU, one may run a stale translation while another patches the kernel's code, as it does
    // for static keys and kprobes. The guest then dies now and then of "Oops: int3".
    ...(accelerator === 'kvm'
      ? ['-accel', 'kvm', '-cpu', 'host']
      : ['-accel', 'tcg,thread=single', '-cpu', emulatedCpu]),
    ...['-smp', String(cpus), '-m', `${memoryMiB}M`],
  ];
}

/** Among a guest's kernel parameters, it tells ebpftest that the processor is emulated. The kernel ignores it. */
export const EMULATED = 'ebpftest.emulated';

export function kernelParameters(accelerator: Accelerator, verbose: boolean): string {
  const { console, parameters } = architecture();
  return [
    `console=${console}`,
    // Each line on the serial port costs time. Level 4 still shows errors and panics.
    `loglevel=${verbose ? 7 : 4}`,
    // After an oops nothing that the guest reports can be trusted. A panic reboots at once.
    'oops=panic panic=-1',
    'cryptomgr.notests',
    // An emulated processor does not speculate.
    ...(accelerator === 'tcg' ? ['mitigations=off', EMULATED] : []),
    ...parameters,
  ].join(' ');
}
