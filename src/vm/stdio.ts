/** Our standard streams and terminal, as a guest is to get them. */
import { fstatSync, readFileSync } from 'node:fs';
import { isatty } from 'node:tty';
import { LARGEST_BODY } from './channel.js';

const CONTROL_C = 3;

/** A job in the background is stopped if it reads from its terminal. */
function inForeground(): boolean {
  const fields = readFileSync('/proc/self/stat', 'latin1')
    .replace(/^.*\) /s, '')
    .split(' ');
  return fields[5] === fields[2] || fields[5] === '-1';
}

/** What the command's three streams are to be, as `open_streams` in native/relay.h takes them. */
export function streamKinds(): string {
  const [output, errors] = [fstatSync(1), fstatSync(2)];
  // One stream for both keeps their order, as after 2>&1.
  const together = output.dev === errors.dev && output.ino === errors.ino;
  const interactive = isatty(0) && isatty(1) && inForeground();
  return (interactive ? 't' : 'p') + (isatty(1) ? 't' : 'p') + (together ? 's' : isatty(2) && !isatty(1) ? 't' : 'p');
}

export function windowSize(): number {
  const { rows = 0, columns = 0 } = process.stdout.isTTY ? process.stdout : process.stderr;
  return (rows & 0xffff) * 0x10000 + (columns & 0xffff);
}

/** Our standard input, read as the guest asks for it. With `replay`, every guest of a matrix gets all of it. */
export class GuestInput {
  readonly #terminal = isatty(0);
  readonly #replay: boolean;
  readonly #chunks: Buffer[] = [];
  #position = 0;
  #ended = this.#terminal && !inForeground();
  #listening = false;
  #deliver: ((chunk: Buffer) => void) | undefined;

  constructor(replay: boolean) {
    this.#replay = replay && !this.#terminal;
  }

  /** Calls `deliver` once, with the next chunk, or with an empty one at the end. */
  next(deliver: (chunk: Buffer) => void): void {
    const chunk = this.#replay ? this.#chunks[this.#position] : this.#chunks.shift();
    this.#deliver = undefined;
    if (chunk) this.#position++;
    if (chunk || this.#ended) return deliver(chunk ?? Buffer.alloc(0));
    this.#deliver = deliver;
    if (!this.#listening) this.#listen();
    process.stdin.resume();
  }

  #listen(): void {
    this.#listening = true;
    const wake = (): void => this.#deliver && this.next(this.#deliver);
    const end = (): void => {
      this.#ended = true;
      wake();
    };
    process.stdin.on('end', end).on('error', end);
    process.stdin.on('data', (data: Buffer) => {
      if (process.stdin.isRaw && data.includes(CONTROL_C)) return void process.kill(process.pid, 'SIGINT');
      if (!this.#terminal) process.stdin.pause();
      for (let at = 0; at < data.length; at += LARGEST_BODY) this.#chunks.push(data.subarray(at, at + LARGEST_BODY));
      wake();
    });
  }

  /** Leaves echo and line editing to the guest's terminal. */
  makeRaw(): void {
    process.stdin.setRawMode(true);
  }

  /** One guest is done. */
  release(): void {
    this.#deliver = undefined;
    this.#position = 0;
    if (!this.#listening) return;
    if (process.stdin.isRaw) process.stdin.setRawMode(false);
    process.stdin.pause();
  }
}
