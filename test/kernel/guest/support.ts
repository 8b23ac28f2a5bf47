/** Real guests, always under emulation. */
import { onTestFinished } from 'vitest';
import { startGuest } from '../../../src/kernel/guest/guest.js';
import type { GuestSettings } from '../../../src/kernel/guest/settings.js';
import { fixture } from '../../support/bpf.js';
import { root } from '../../support/scratch.js';

/** The environment for tests on the guest that `guest()` gives too, so that one snapshot serves all. */
export const IN_VM = { EBPFTEST_KERNEL: 'debian:6.12', EBPFTEST_KERNEL_ACCEL: 'tcg' };

/** For the scripts and test files that use that guest. */
export const HEAD = `import { kernelInfo, openSpec } from 'ebpftest';
  import { guest } from ${JSON.stringify(`${root}/dist/kernel/connection.js`)};`;
export const ROUTER = `openSpec(${JSON.stringify(fixture('router'))})`;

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
