/** BPF_PROG_TEST_RUN through one buffer that this thread keeps, so that a run allocates nothing but its result. */
import { viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import type { Kernel } from './client/kernel.js';
import * as Field from './client/run-buffer.js';
import type { Times } from './client/types.js';
import { kernel } from './connection.js';
import { chosenCpu } from './cpu.js';
import { networkIsPrivate } from './network.js';

/** No kernel takes a packet this large or lets a program grow one so far, so one run always returns all of it. */
export const MAX_DATA = 1 << 18;
export const MAX_CONTEXT = 1 << 16;

// A small run stays on the buffer's first page, which starts with the header.
export const CONTEXT_OUT = 192;
/** The kernel writes the packet back over the one that it was given. */
export const DATA = 512;
export const CONTEXT_IN = DATA + MAX_DATA;

export const buffer = new Uint8Array(CONTEXT_IN + MAX_CONTEXT);
export const view = viewOf(buffer);

const header = Field.headerOf(buffer);
header.set([DATA, 0, DATA, 0, CONTEXT_IN, 0, CONTEXT_OUT, 0], Field.DATA_IN_SIZE - 1);

let runner: { kernel: Kernel; run: () => number | undefined } | undefined;
/** Takes the place of the next run of one program. */
let detour: { fd: number; run: () => number } | undefined;

/**
 * Runs a program on what stands in the buffer, and gives an errno or 0. A size of zero passes no pointer at all.
 * `repeat` is the kernel's own count; `loops` is how many times the kernel is called, up to the first failure.
 */
export function testRun(
  fd: number,
  repeat: number,
  dataSize: number,
  contextSize: number,
  returnsData: boolean,
  contextOutSize: number,
  loops = 1,
): number {
  header[Field.FD] = fd;
  header[Field.REPEAT] = repeat;
  header[Field.LOOPS] = loops;
  header[Field.CPU] = chosenCpu();
  header[Field.PRIVATE_NETWORK] = networkIsPrivate() ? 1 : 0;
  header[Field.DATA_IN_SIZE] = dataSize;
  header[Field.DATA_OUT_SIZE] = returnsData ? MAX_DATA : 0;
  header[Field.CONTEXT_IN_SIZE] = contextSize;
  header[Field.CONTEXT_OUT_SIZE] = contextOutSize;
  if (detour?.fd === fd) return detour.run();
  const current = kernel();
  if (runner?.kernel !== current) runner = { kernel: current, run: current.runnerOn(buffer) };
  return runner.run() ?? 0;
}

export const lastRetval = (): number => header[Field.RETVAL]!;
export const lastDuration = (): number => header[Field.DURATION]!;
export const lastDataSize = (): number => header[Field.DATA_OUT_SIZE]!;

export interface Timing {
  /** The program to time, and one to run before each of its runs, on the same input. */
  readonly fd: number;
  readonly baseline: number;
  readonly runs: number;
  /** Time the system call, for a type of program for which the kernel gives no duration. */
  readonly wholeCall: boolean;
}

/**
 * `run` is to prepare an input and call `testRun` once for the program. That call is made `runs` times instead, in a
 * loop beside the kernel, so that no time includes JavaScript or the way to a VM. `run` sees the last one's result.
 */
export function timeRuns<T>({ fd, baseline, runs, wholeCall }: Timing, run: () => T): Times & { result: T } {
  let outcome = undefined as Times | number | undefined;
  detour = {
    fd,
    run() {
      header[Field.LOOPS] = runs;
      outcome = kernel().timeRuns(buffer, baseline, wholeCall);
      return typeof outcome === 'number' ? outcome : 0;
    },
  };
  try {
    const result = run();
    if (typeof outcome === 'object') return { ...outcome, result };
    throw new EbpftestError('ERR_INTERNAL', 'Cannot time a program that was not run.');
  } finally {
    detour = undefined;
  }
}

/** Whether the next run of this program is the one that `timeRuns` repeats. */
export const isTimed = (fd: number): boolean => detour?.fd === fd;

/** Has `timeRuns` repeat the next run of `wrapper`, a program that calls the one to be timed. */
export function timeThrough(wrapper: number): void {
  detour &&= { ...detour, fd: wrapper };
}
