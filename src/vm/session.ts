/** Connects a guest's command to our streams and signals. */
import { constants } from 'node:os';
import type { Duplex } from 'node:stream';
import { KIND, receive, send } from './channel.js';
import { STATUS, VmError } from './errors.js';
import { type GuestInput, windowSize } from './stdio.js';

function notStarted(program: string, errno: number): VmError {
  const code = Object.entries(constants.errno).find(([, number]) => number === errno)?.[0];
  if (code !== 'ENOENT')
    return new VmError(`Cannot run ${program}: it is not executable (${code}).`, { status: STATUS.notExecutable });
  const cause = program.includes('/')
    ? 'there is no such file, or none for the interpreter that it names'
    : 'command not found, on the PATH or in node_modules/.bin';
  return new VmError(`Cannot run ${program}: ${cause}.`, { status: STATUS.notFound });
}

/** Stands in for the command on the host: its streams are ours, and our signals are its. */
export class Session {
  /** How far the guest has come. */
  phase: 'booting' | 'booted' | 'started' = 'booting';
  /** The command's status as a shell gives it, or why it could not run, or `undefined` if the guest fell silent. */
  readonly finished: Promise<number | VmError | undefined>;
  readonly #port: Duplex;
  readonly #input: GuestInput;
  readonly #resize = (): void => send(this.#port, KIND.resize, windowSize());
  #closed = false;
  /** Why some of the command's output could not be written. */
  #lost: string | undefined;

  constructor(port: Duplex, program: string, streams: string, input: GuestInput) {
    this.#port = port.on('error', () => {});
    this.#input = input;
    this.finished = this.#follow(program, streams);
  }

  async #follow(program: string, streams: string): Promise<number | VmError | undefined> {
    for await (const { kind, value, body } of receive(this.#port)) {
      if (this.#closed) break;
      if (kind === KIND.stdout || kind === KIND.stderr) await this.#write(kind, body);
      if (kind === KIND.booted) this.phase = 'booted';
      if (kind === KIND.started) {
        this.phase = 'started';
        if (streams.includes('t')) process.on('SIGWINCH', this.#resize);
      }
      if (kind === KIND.wantInput) {
        if (streams.startsWith('t')) this.#input.makeRaw();
        this.#input.next((chunk) => send(this.#port, KIND.stdin, chunk));
      }
      if (kind === KIND.notStarted) return notStarted(program, value);
      if (kind === KIND.exited) {
        const signal = value & 0x7f;
        const status = signal ? 128 + signal : (value >> 8) & 0xff;
        if (this.#lost && status === 0) return new VmError(`Cannot write the command's output: ${this.#lost}.`);
        return status;
      }
    }
    return undefined;
  }

  /** Waits for the write, so that a slow reader slows the command and fills no memory here. */
  async #write(kind: number, body: Buffer): Promise<void> {
    const stream = kind === KIND.stdout ? process.stdout : process.stderr;
    const error = await new Promise<NodeJS.ErrnoException | null | undefined>((done) => stream.write(body, done));
    if (!error) return;
    if (error.code !== 'EPIPE' && error.code !== 'ERR_STREAM_DESTROYED') this.#lost ??= error.message;
    // The command then finds its reader gone, as it would on the host.
    send(this.#port, KIND.close, kind);
  }

  signal(name: NodeJS.Signals): void {
    send(this.#port, KIND.signal, constants.signals[name]);
  }

  close(): void {
    this.#closed = true;
    process.off('SIGWINCH', this.#resize);
    this.#input.release();
  }
}
