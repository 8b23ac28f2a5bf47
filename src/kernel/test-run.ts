/** BPF_PROG_TEST_RUN through one buffer that this thread keeps, so that a run allocates nothing but its result. */
import { viewOf } from '../support/bytes.js';
import { addon } from './addon.js';

/** No kernel takes a packet this large or lets a program grow one so far, so one run always returns all of it. */
export const MAX_DATA = 1 << 18;
export const MAX_CONTEXT = 1 << 16;

// A small run stays on the buffer's first page, which starts with `RunStart` of native/program.cc.
export const CONTEXT_OUT = 192;
/** The kernel writes the packet back over the one that it was given. */
export const DATA = 512;
export const CONTEXT_IN = DATA + MAX_DATA;

export const buffer = new Uint8Array(CONTEXT_IN + MAX_CONTEXT);
export const view = viewOf(buffer);

/** native/program.cc has the same fields, as `RunHeader`. */
const header = new Uint32Array(buffer.buffer, 0, 12);
const FD = 0;
const REPEAT = 1;
const RETVAL = 2;
const DURATION = 3;
const DATA_IN_SIZE = 5;
const DATA_OUT_SIZE = 7;
const CONTEXT_IN_SIZE = 9;
const CONTEXT_OUT_SIZE = 11;
header.set([DATA, 0, DATA, 0, CONTEXT_IN, 0, CONTEXT_OUT, 0], 4);

/** The first run loads the addon. */
let run = (): number | undefined => (run = addon().runnerOn(buffer))();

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
  return run() ?? 0;
}

export const lastRetval = (): number => header[RETVAL]!;
export const lastDuration = (): number => header[DURATION]!;
export const lastDataSize = (): number => header[DATA_OUT_SIZE]!;
