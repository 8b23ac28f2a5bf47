/** Real guests, always under emulation. */
import { onTestFinished } from 'vitest';
import { startGuest } from '../../../src/kernel/guest/guest.js';
import type { GuestSettings } from '../../../src/kernel/guest/settings.js';

/** The environment for tests on the guest that `guest()` gives too, so that one snapshot serves all. */
export const IN_VM = { EBPFTEST_KERNEL: 'debian:6.12', EBPFTEST_KERNEL_ACCEL: 'tcg' };

export function guest(changes: Partial<GuestSettings> = {}) {
  const usual = {
    source: 'debian:6.12',
    memoryMiB: 1024,
    cpus: 2,
    accel: 'tcg',
    modules: [],
    timeoutSeconds: 120,
  } as const;
  const started = startGuest({ ...usual, ...changes }, 0);
  onTestFinished(() => started.machine.stop());
  return started;
}
