/** What the tests' kernel holds for us, whether it is the local one or in a VM. */
import { kernelFile, kernelFolder } from '../../src/kernel/system.js';

/** The descriptors and BPF mappings of the process that makes the system calls. */
export function heldByKernel() {
  return {
    descriptors: kernelFolder('/proc/self/fd').length,
    mappings: kernelFile('/proc/self/maps')!.toString().split('bpf-map').length - 1,
  };
}
