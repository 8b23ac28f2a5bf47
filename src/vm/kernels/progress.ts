/** Shows how far a download or an unpacking has come. */
import { createReadStream, lstatSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { notice } from '../errors.js';

const megabytes = (bytes: number): string => (bytes / 1e6).toFixed(0);

/** Shows how far `work` has come: on a terminal in one line that changes, and in a log with a line now and then. */
async function withProgress<T>(title: string, done: () => number, total: number, work: () => Promise<T>): Promise<T> {
  const terminal = process.stderr.isTTY;
  const amount = (): string => `${megabytes(done())}${total ? ` of ${megabytes(total)}` : ''} MB`;
  const show = (): void =>
    terminal ? void process.stderr.write(`\r  ${amount()}\x1b[K`) : notice(`${title}: ${amount()}`);
  notice(total >= 1e6 ? `${title} (${megabytes(total)} MB)` : title);
  const timer = setInterval(show, terminal ? 200 : 5000);
  try {
    return await work();
  } finally {
    clearInterval(timer);
    if (terminal) process.stderr.write('\r\x1b[K');
  }
}

/** Follows a tool that downloads `total` bytes, or 0 if unknown, into `folder`. */
export function downloading<T>(name: string, folder: string, total: number, work: () => Promise<T>): Promise<T> {
  const sizeOf = (file: string): number => lstatSync(join(folder, file), { throwIfNoEntry: false })?.size ?? 0;
  const done = (): number => {
    try {
      return readdirSync(folder).reduce((sum, file) => sum + sizeOf(file), 0);
    } catch {
      return 0;
    }
  };
  return withProgress(`downloading ${name}`, done, total, work);
}

/** Gives `work` the bytes of `file`, which stop when `signal` fires. */
export async function unpacking(
  name: string,
  file: string,
  signal: AbortSignal,
  work: (bytes: AsyncIterable<Buffer>) => Promise<void>,
): Promise<void> {
  const { size } = statSync(file);
  const stream = createReadStream(file, { highWaterMark: 2 ** 20, signal }).on('error', () => {});
  try {
    await withProgress(
      `unpacking ${name}`,
      () => stream.bytesRead,
      size,
      () => work(stream),
    );
  } finally {
    stream.destroy();
  }
}
