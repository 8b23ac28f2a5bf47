/** Which kernel the user has named for the tests, and on what hardware. The plugin's option sets the same variables. */
import { EbpftestError } from '../../support/errors.js';
import { isCpuCount, memoryInMiB } from '../../vm/qemu.js';

export interface GuestSettings {
  readonly source: string;
  readonly memoryMiB: number;
  readonly cpus: number;
  readonly accel: 'auto' | 'kvm' | 'tcg';
  /** Modules to load, beyond those that the guest itself needs. */
  readonly modules: readonly string[];
  /** How long the kernel may work on one request. */
  readonly timeoutSeconds: number;
}

/** `parse` gives nothing for a text that is not as `expected`. */
function setting<T>(name: string, usual: string, expected: string, parse: (text: string) => T | undefined): T {
  const variable = `EBPFTEST_KERNEL_${name.toUpperCase()}`;
  const text = process.env[variable] || usual;
  const value = parse(text);
  if (value !== undefined) return value;
  throw new EbpftestError(
    'ERR_ARGUMENT',
    `${variable}, or ${name} in the plugin's option kernel, takes ${expected}, not ${JSON.stringify(text)}.`,
  );
}

const numberThat = (holds: (number: number) => boolean) => (text: string) =>
  /^\d+(\.\d+)?$/.test(text) && holds(Number(text)) ? Number(text) : undefined;

/** Nothing, where the tests use this machine's kernel. */
export function guestSettings(): GuestSettings | undefined {
  const source = process.env.EBPFTEST_KERNEL;
  if (!source || source === 'local') return undefined;
  return {
    source,
    memoryMiB: setting('memory', '1G', 'a size of at least 128M, such as 512M or 2G', memoryInMiB),
    cpus: setting('cpus', '2', 'a number from 1 to 255', numberThat(isCpuCount)),
    accel: setting('accel', 'auto', 'auto, kvm or tcg', (text) =>
      (['auto', 'kvm', 'tcg'] as const).find((one) => one === text),
    ),
    modules: setting('modules', '', 'names of modules, with commas between', (text) =>
      /^[\w,-]*$/.test(text) ? text.split(',').filter(Boolean) : undefined,
    ),
    timeoutSeconds: setting(
      'timeout',
      '120',
      'a number of seconds above 0',
      numberThat((seconds) => seconds > 0),
    ),
  };
}
