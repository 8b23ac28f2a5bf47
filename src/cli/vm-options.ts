/** Reads the options of `ebpftest vm`. */
import { listOf } from '../support/names.js';
import { HOST } from '../vm/kernels/resolve.js';
import { projectFolder } from '../vm/project.js';
import { isCpuCount, memoryInMiB } from '../vm/qemu.js';
import type { VmOptions } from '../vm/run.js';
import { SHARING_NAMES } from '../vm/sharing.js';
import { UsageError, parseOptions } from './command.js';

const OPTIONS = {
  kernel: { type: 'string', multiple: true },
  accel: { type: 'string' },
  cpus: { type: 'string' },
  memory: { type: 'string' },
  timeout: { type: 'string' },
  project: { type: 'string' },
  share: { type: 'string' },
  verbose: { type: 'boolean' },
  fetch: { type: 'boolean' },
} as const;

/** The longest delay that a timer takes. */
const LONGEST_SECONDS = 2_147_483;

function wrong(option: string, given: string, expected: string): never {
  throw new UsageError(`--${option} takes ${expected}, not ${JSON.stringify(given)}.`);
}

function oneOf<const T extends string>(option: string, given: string, choices: readonly T[]): T {
  return choices.find((choice) => choice === given) ?? wrong(option, given, listOf(choices, 'or'));
}

function cpus(given: string): number {
  return /^[1-9]\d*$/.test(given) && isCpuCount(Number(given))
    ? Number(given)
    : wrong('cpus', given, 'a number from 1 to 255');
}

function memoryMiB(given: string): number {
  return memoryInMiB(given) ?? wrong('memory', given, 'a size of at least 128M, such as 512M or 2G');
}

function seconds(given: string): number {
  const valid = /^\d+(\.\d+)?$/.test(given) && Number(given) > 0 && Number(given) <= LONGEST_SECONDS;
  return valid ? Number(given) : wrong('timeout', given, `a number of seconds above 0, up to ${LONGEST_SECONDS}`);
}

export function readVmOptions(args: string[]): { kernels: string[]; fetchOnly: boolean; settings: VmOptions } {
  const divider = args.includes('--') ? args.indexOf('--') : args.length;
  const command = args.slice(divider + 1);
  const { values, positionals } = parseOptions(args.slice(0, divider), OPTIONS);
  if (values.fetch ? positionals.length + command.length > 0 : positionals.length > 0 || !command[0]) {
    const expected = 'The command comes after --, as in: ebpftest vm --kernel debian:6.12 -- vitest run';
    throw new UsageError(values.fetch ? '--fetch runs no command.' : expected);
  }
  const cwd = process.cwd();
  return {
    kernels: values.kernel ?? [HOST],
    fetchOnly: values.fetch ?? false,
    settings: {
      command,
      cwd,
      project: projectFolder(cwd, values.project),
      accelerator: oneOf('accel', values.accel ?? 'auto', ['auto', 'kvm', 'tcg']),
      sharing: oneOf('share', values.share ?? 'auto', ['auto', ...SHARING_NAMES]),
      cpus: values.cpus === undefined ? undefined : cpus(values.cpus),
      memoryMiB: memoryMiB(values.memory ?? '2G'),
      timeoutSeconds: values.timeout === undefined ? undefined : seconds(values.timeout),
      verbose: values.verbose ?? false,
    },
  };
}
