/** One qemu process, spoken to synchronously. No wait for it is endless, and its failure is explained. */
import { fstatSync, readFileSync, readSync, readdirSync } from 'node:fs';
import { performance } from 'node:perf_hooks';
import { HALTED, KVM_STUCK } from '../../vm/diagnose.js';
import { VmError } from '../../vm/errors.js';
import { type Hardware, escaped, machineCommand, portArguments } from '../../vm/qemu.js';
import { type Child, addon } from '../addon.js';
import { MachineError, type Symptom } from './failure.js';

/** qemu's descriptors. */
export const FD = { errors: 2, port: 3, monitor: 4, console: 5 };

/** How long a guest that does no work may leave a request unanswered, unless that is over half of its timeout. */
const IDLE_SECONDS = 15;
const SLICE_MS = 200;

/** Taken now, since a test may fake the clock later. */
const now = performance.now.bind(performance);

export interface MachineOptions {
  /** What to call the kernel in a message. */
  readonly name: string;
  readonly hardware: Hardware;
  /** The file of the guest's memory, and whether the guest's writes reach it. */
  readonly memory: { path: string; shared: boolean };
  /** The file of the devices' state, which the monitor's commands know as `$STATE`. */
  readonly state: string;
  /** The path of native/exec-child.c's program. */
  readonly execChild: string;
  readonly arguments: readonly string[];
  /** Called now and then during a wait. It may throw to end that. */
  readonly whileWaiting?: () => void;
}

export class Machine {
  /** How long one wait may last while the guest is at work. */
  timeoutSeconds = 120;
  /** Once it is set, every use throws it. */
  failure: VmError | undefined;
  /** Told of each error that is thrown for a failure, whoever may catch it. */
  onFailure: ((error: VmError) => void) | undefined;
  /** The kernel's messages, as they were at the failure. */
  console = '';
  readonly #options: MachineOptions;
  readonly #child: Child;
  #fromMonitor = '';

  constructor(options: MachineOptions) {
    const { name, hardware, memory, state, execChild } = (this.#options = options);
    const backend = `memory-backend-file,mem-path=${escaped(memory.path)},share=${memory.shared ? 'on' : 'off'}`;
    const command = [
      ...[execChild, String(process.pid), 'plain', ...machineCommand(hardware, backend)],
      ...['-chardev', `file,id=console,append=on,path=/proc/self/fd/${FD.console}`, '-serial', 'chardev:console'],
      ...['-chardev', `socket,id=monitor,fd=${FD.monitor}`, '-mon', 'chardev=monitor,mode=control'],
      ...portArguments(FD.port),
      ...options.arguments,
    ];
    const environment = Object.entries({ ...process.env, STATE: state }).map(([key, value]) => `${key}=${value}`);
    try {
      this.#child = new (addon().Child)(command, environment);
    } catch (error) {
      throw new VmError(`Cannot start qemu for ${name}: ${(error as Error).message}.`, { cause: error });
    }
  }

  get pid(): number {
    return this.#child.pid;
  }

  send(descriptor: number, bytes: Uint8Array): void {
    for (let rest = bytes; rest.length > 0;) {
      rest = rest.subarray(this.#wait(() => this.#child.send(descriptor, rest, SLICE_MS)));
    }
  }

  /** Gives how many bytes came, which is at least one. */
  receive(descriptor: number, into: Uint8Array): number {
    return this.#wait(() => this.#child.receive(descriptor, into, SLICE_MS));
  }

  /** Starts to save or to restore all but the guest's memory, which is a file already, and waits for the event. */
  migrate(command: 'migrate' | 'migrate-incoming', shell: string, event: string): void {
    const capabilities = ['x-ignore-shared', 'events'].map((capability) => ({ capability, state: true }));
    const commands = [
      { execute: 'qmp_capabilities' },
      { execute: 'migrate-set-capabilities', arguments: { capabilities } },
      { execute: command, arguments: { uri: `exec:${shell}` } },
    ];
    this.send(FD.monitor, Buffer.from(commands.map((one) => `${JSON.stringify(one)}\n`).join('')));
    for (;;) {
      const { error, event: seen, data } = this.#nextFromMonitor();
      if (seen === event || data?.status === event) return;
      if (error || data?.status === 'failed') this.fail({ kind: 'monitor', text: error?.desc ?? `${command} failed` });
    }
  }

  /** Ends the machine, and throws. */
  fail(symptom: Symptom): never {
    return this.#throw(this.failure ?? this.#end(symptom));
  }

  /** Why qemu has ended, if it has and no request has run into that. */
  unnoticedFailure(): VmError | undefined {
    return this.failure || this.#child.status() === undefined ? undefined : this.#end({ kind: 'closed' });
  }

  stop(): void {
    this.failure ??= new VmError(`The VM for ${this.#options.name} has been stopped.`);
    this.#child.stop();
  }

  #end(symptom: Symptom): VmError {
    const status = symptom.kind === 'closed' ? this.#awaitExit() : undefined;
    this.console = this.#tail(FD.console);
    const { name, hardware } = this.#options;
    const errors = this.#tail(FD.errors);
    this.#child.stop();
    return (this.failure = new MachineError({ name, hardware, symptom, status, console: this.console, errors }));
  }

  #throw(error: VmError): never {
    this.onFailure?.(error);
    throw error;
  }

  #nextFromMonitor(): { error?: { desc: string }; event?: string; data?: { status?: string } } {
    const bytes = Buffer.alloc(4096);
    while (!this.#fromMonitor.includes('\n'))
      this.#fromMonitor += bytes.toString('utf8', 0, this.receive(FD.monitor, bytes));
    const [line] = this.#fromMonitor.split('\n', 1) as [string];
    this.#fromMonitor = this.#fromMonitor.slice(line.length + 1);
    try {
      return Object(JSON.parse(line));
    } catch {
      return this.fail({ kind: 'monitor', text: 'its monitor does not speak JSON' });
    }
  }

  /** Repeats `move` until it has moved some bytes. Time in which this process was suspended does not count. */
  #wait(move: () => number): number {
    // A new error, so that each failing test shows a line of its own.
    if (this.failure) this.#throw(new VmError(this.failure.message, { cause: this.failure.cause }));
    let [waited, idle, last] = [0, 0, now()];
    for (;;) {
      const moved = move();
      if (moved > 0) return moved;
      if (moved < 0) this.fail({ kind: 'closed' });
      const passed = Math.min(now() - last, 2 * SLICE_MS) / 1000;
      last = now();
      this.#options.whileWaiting?.();
      if (KVM_STUCK.test(this.#tail(FD.errors)) || HALTED.test(this.#tail(FD.console))) this.fail({ kind: 'halted' });
      if ((waited += passed) >= this.timeoutSeconds) this.fail({ kind: 'busy', seconds: this.timeoutSeconds });
      const seconds = Math.min(IDLE_SECONDS, this.timeoutSeconds / 2);
      if (!this.#isAtWork() && (idle += passed) >= seconds) this.fail({ kind: 'idle', seconds });
    }
  }

  /** Whether one of qemu's threads is running, or is waiting for a CPU or a disk. */
  #isAtWork(): boolean {
    const threads = `/proc/${this.#child.pid}/task`;
    try {
      return readdirSync(threads).some((id) => /\) [RD] [^)]*$/.test(readFileSync(`${threads}/${id}/stat`, 'latin1')));
    } catch {
      return true;
    }
  }

  /** A process closes its sockets a moment before it has ended. */
  #awaitExit(): number | undefined {
    for (let tries = 0; tries < 200 && this.#child.status() === undefined; tries++) pause(10);
    return this.#child.status();
  }

  #tail(descriptor: number): string {
    const file = this.#child.descriptor(descriptor);
    const { size } = fstatSync(file);
    const bytes = Buffer.alloc(Math.min(size, 65536));
    return bytes.toString('utf8', 0, readSync(file, bytes, 0, bytes.length, size - bytes.length));
  }
}

export function pause(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}
