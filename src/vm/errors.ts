/** Exit statuses that are not the command's own. They are those of `timeout`, `env` and `docker run`. */
export const STATUS = { timedOut: 124, vmFailed: 125, notExecutable: 126, notFound: 127 } as const;

/** A failure that is not the command's. Its message is complete, and is shown without a stack. */
export class VmError extends Error {
  override name = 'VmError';

  constructor(
    message: string,
    readonly status: number = STATUS.vmFailed,
  ) {
    super(message);
  }
}

/** Another program's last words, indented to follow one of our messages. */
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
