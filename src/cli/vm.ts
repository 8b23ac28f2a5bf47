/** The command `ebpftest vm`. */
import { constants } from 'node:os';
import { Interruption } from '../vm/boot.js';
import { STATUS, VmError, isSystemError, notice } from '../vm/errors.js';
import { resolveKernel } from '../vm/kernels/resolve.js';
import { qemuProgram } from '../vm/qemu.js';
import { VmRunner } from '../vm/run.js';
import { GuestInput } from '../vm/stdio.js';
import { table } from './command.js';
import { readVmOptions } from './vm-options.js';

export const help = `Usage: ebpftest vm [OPTION]... -- COMMAND...

Boots a kernel and runs COMMAND in it as root, on this machine's files.
Changes reach the host only inside the project folder.

  --kernel K         an image, a folder with an image and its modules, a .deb, debian:6.12,
                     ubuntu:6.8 or an OCI image; repeat it for a matrix (default: host)
  --accel A          auto, kvm or tcg (default: auto)
  --cpus N           (default: the host's, up to 4; 2 under emulation)
  --memory SIZE      (default: 2G)
  --timeout SECONDS  for each kernel, its boot included (default: none)
  --project FOLDER   the writable folder (default: the nearest with a package.json)
  --share S          auto, virtiofs or 9p (default: auto)
  --verbose          show the kernel's messages
  --fetch            only download the kernels, and print the path of each image

The exit status is the command's, or 124 after --timeout, 125 when the VM failed,
126 when the command cannot be run, and 127 when it does not exist.
`;

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;

interface Result {
  kernel: string;
  status: number;
  verdict: string;
  seconds: number;
}

/** Reports a failure that is ours to explain, and gives its status. */
function reported(error: unknown): number {
  if (error instanceof VmError) notice(error.message);
  else if (isSystemError(error)) notice(`The VM failed: ${error.message}.`);
  else throw error;
  return error instanceof VmError ? error.status : STATUS.vmFailed;
}

async function runOn(name: string, runner: VmRunner, signal: AbortSignal): Promise<Result> {
  let began = performance.now();
  const result = (kernel: string, status: number, verdict: string): Result => {
    return { kernel, status, verdict, seconds: (performance.now() - began) / 1000 };
  };
  let label = name;
  try {
    const kernel = await resolveKernel(name, signal);
    if (kernel.release && !name.includes(kernel.release)) label += ` (${kernel.release})`;
    began = performance.now();
    const status = await runner.run(kernel, signal);
    return result(label, status, status === 0 ? 'passed' : `failed (status ${status})`);
  } catch (error) {
    signal.throwIfAborted();
    const status = reported(error);
    const verdicts: Record<number, string> = { [STATUS.timedOut]: 'timed out', [STATUS.vmFailed]: 'VM failed' };
    return result(label, status, verdicts[status] ?? `not run (status ${status})`);
  }
}

async function runAll(args: string[], signal: AbortSignal): Promise<number> {
  const { kernels, fetchOnly, settings } = readVmOptions(args);
  if (fetchOnly) {
    for (const name of kernels) process.stdout.write(`${(await resolveKernel(name, signal)).image}\n`);
    return 0;
  }
  // Before a long download, not after it.
  qemuProgram();
  if (!settings.project) notice(`${settings.cwd} is no project folder, so all changes are thrown away. See --project.`);

  const isMatrix = kernels.length > 1;
  const runner = new VmRunner(settings, new GuestInput(isMatrix));
  const results: Result[] = [];
  for (const name of kernels) {
    if (isMatrix) notice(`running on ${name}`);
    results.push(await runOn(name, runner, signal));
  }
  if (isMatrix) {
    const rows = results.map(({ kernel, verdict, seconds }) => [kernel, verdict, `${seconds.toFixed(1)} s`]);
    process.stderr.write(`\n${table([['kernel', 'result', 'time'], ...rows])}`);
  }
  return results.find(({ status }) => status !== 0)?.status ?? 0;
}

export async function main(args: string[]): Promise<number> {
  const interrupted = new AbortController();
  const interrupt = (signal: NodeJS.Signals): void => interrupted.abort(new Interruption(signal));
  for (const signal of SIGNALS) process.on(signal, interrupt);
  let status = await runAll(args, interrupted.signal).catch((error: unknown) =>
    interrupted.signal.aborted ? 0 : reported(error),
  );
  const reason = interrupted.signal.reason as Interruption | undefined;
  if (reason) status = 128 + constants.signals[reason.signal];
  for (const signal of SIGNALS) process.off(signal, interrupt);
  // Output that nobody reads must not keep a run that was told to end.
  if (reason || status === STATUS.timedOut) setTimeout(() => process.exit(), 1000).unref();
  return status;
}
