/** How a VM's failures and notices reach the user. */
import { EbpftestError } from '../support/errors.js';

/** Exit statuses that are not the command's own. They are those of `timeout`, `env` and `docker run`. */
export const STATUS = { timedOut: 124, vmFailed: 125, notExecutable: 126, notFound: 127 } as const;

/** A failure that is not the command's. Its message is complete, and is shown without a stack. */
export class VmError extends EbpftestError {
  protected static override errorName = 'VmError';
  /** The exit status of `ebpftest vm`. */
  declare readonly status: number;

  constructor(message: string, { status = STATUS.vmFailed, cause }: { status?: number; cause?: unknown } = {}) {
    super('ERR_VM', message, { cause });
    Object.defineProperty(this, 'status', { value: status });
  }
}

/** Whether Node threw it for a system call that failed. */
export const isSystemError = (error: unknown): error is NodeJS.ErrnoException =>
  error instanceof Error && (error as NodeJS.ErrnoException).syscall !== undefined;

/** The end of another program's output, indented to follow one of our messages. */
export function quoted(output: string, lines = 10): string {
  const kept = output.split(/\r?\n/).filter((line) => line.trim() !== '');
  return kept
    .slice(-lines)
    .map((line) => `\n  ${line}`)
    .join('');
}

/** Tells the user something, apart from the command's standard output. */
export function notice(text: string): void {
  process.stderr.write(`ebpftest: ${text}\n`);
}
