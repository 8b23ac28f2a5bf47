/** BPF_PROG_TEST_RUN through one buffer that this thread keeps, so that a run allocates nothing but its result. */
import { viewOf } from '../support/bytes.js';
import { addon } from './addon.js';

/** No kernel takes a packet this large or lets a program grow one so far, so one run always returns all of it. */
export const MAX_DATA = 1 << 18;
export const MAX_CONTEXT = 1 << 16;

export const CONTEXT_IN = 64;
export const CONTEXT_OUT = CONTEXT_IN + MAX_CONTEXT;
export const DATA_IN = CONTEXT_OUT + MAX_CONTEXT;
export const DATA_OUT = DATA_IN + MAX_DATA;

export const buffer = new Uint8Array(DATA_OUT + MAX_DATA);
export const view = viewOf(buffer);

/** native/program.cc has the same fields, as `RunHeader`. */
const header = new Uint32Array(buffer.buffer, 0, 12);
const [FD, REPEAT, RETVAL, DURATION] = [0, 1, 2, 3];
const [DATA_IN_SIZE, DATA_OUT_SIZE, CONTEXT_IN_SIZE, CONTEXT_OUT_SIZE] = [5, 7, 9, 11];
header.set([DATA_IN, 0, DATA_OUT, 0, CONTEXT_IN, 0, CONTEXT_OUT, 0], 4);

let run: (() => number | undefined) | undefined;

/** Runs a program on what stands in the buffer, and gives an errno or 0. A size of zero passes no pointer at all. */
export function testRun(
  fd: number,
  repeat: number,
  dataSize: number,
  contextSize: number,
  returnsData: boolean,
  contextOutSize: number,
): number {
  header[FD] = fd;
  header[REPEAT] = repeat;
  header[DATA_IN_SIZE] = dataSize;
  header[DATA_OUT_SIZE] = returnsData ? MAX_DATA : 0;
  header[CONTEXT_IN_SIZE] = contextSize;
  header[CONTEXT_OUT_SIZE] = contextOutSize;
  return (run ??= addon().runnerOn(buffer))() ?? 0;
}

export const lastRetval = (): number => header[RETVAL]!;
export const lastDuration = (): number => header[DURATION]!;
export const lastDataSize = (): number => header[DATA_OUT_SIZE]!;
