/** The plugin's option `kernel`, which reaches the workers as environment variables. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { checkOptions } from '../../runtime/common/options.js';
import { EbpftestError } from '../../support/errors.js';

/** A kernel for the tests, and the hardware of its VM. */
export interface KernelOptions {
  /** What `ebpftest vm --kernel` takes, such as `'debian:6.12'`. A relative path starts at the project's root. */
  source: string;
  /** Such as `'512M'` or `'2G'`. A number counts MiB. */
  memory?: string | number;
  /** How many CPUs the VM has. */
  cpus?: number;
  /** `'kvm'` fails where KVM does not work, `'tcg'` always emulates, and the default, `'auto'`, tries KVM first. */
  accel?: 'auto' | 'kvm' | 'tcg';
  /** Modules of that kernel to load, for their kfuncs and types, such as `'nf_conntrack'`. */
  modules?: readonly string[];
  /** The seconds that the kernel may work on one load or run before its VM counts as failed. The default is 120. */
  timeout?: number;
}

const isName = (value: unknown): boolean => typeof value === 'string' && value !== '';
const isCount = (value: unknown): boolean => Number.isInteger(value) && (value as number) > 0;

const RULES: Parameters<typeof checkOptions>[2] = {
  source: ["a kernel's name or path", isName],
  memory: ["a size such as '512M'", (value: unknown) => isName(value) || isCount(value)],
  cpus: ['a number from 1', isCount],
  accel: ["'auto', 'kvm' or 'tcg'", (value: unknown) => value === 'auto' || value === 'kvm' || value === 'tcg'],
  modules: ['a list of names', (value: unknown) => Array.isArray(value) && value.every(isName)],
  timeout: ['a number of seconds from 1', isCount],
};

/** Checks the option. The result gives the variables for a project's root, less those that are set already. */
export function kernelEnvironment(
  option: string | KernelOptions | undefined,
): (root: string) => Record<string, string> {
  if (option === undefined) return () => ({});
  const kernel = typeof option === 'string' ? { source: option } : option;
  checkOptions('The option kernel of ebpftest()', kernel, RULES);
  const { source, memory, cpus, accel, modules, timeout } = kernel;
  if (source === undefined)
    throw new EbpftestError('ERR_ARGUMENT', "The option kernel of ebpftest() needs a source, such as 'debian:6.12'.");
  return (root) => {
    const variables = Object.entries({
      EBPFTEST_KERNEL: source !== 'host' && existsSync(resolve(root, source)) ? resolve(root, source) : source,
      EBPFTEST_KERNEL_MEMORY: memory,
      EBPFTEST_KERNEL_CPUS: cpus,
      EBPFTEST_KERNEL_ACCEL: accel,
      EBPFTEST_KERNEL_MODULES: modules?.join(),
      EBPFTEST_KERNEL_TIMEOUT: timeout,
    });
    const wanted = variables.filter(([name, value]) => value !== undefined && !process.env[name]);
    return Object.fromEntries(wanted.map(([name, value]) => [name, String(value)]));
  };
}
