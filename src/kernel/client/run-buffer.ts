/** The buffer that describes a test-run and takes its results, and its form in a request and a reply. */
import { NO_BYTES } from './wire.js';
import type { Reply, Request } from './wire.js';

/** The buffer starts with these words, as `RunHeader` in native/addon.cc. */
export const FD = 0;
export const REPEAT = 1;
export const LOOPS = 2;
export const CPU = 3;
export const PRIVATE_NETWORK = 4;
export const RETVAL = 5;
export const DURATION = 6;
/** Each of these four is the size of a part of the buffer, and the word before it is where that part starts. */
export const DATA_IN_SIZE = 8;
export const DATA_OUT_SIZE = 10;
export const CONTEXT_IN_SIZE = 12;
export const CONTEXT_OUT_SIZE = 14;

let last: { buffer: Uint8Array; header: Uint32Array } | undefined;

export function headerOf(buffer: Uint8Array): Uint32Array {
  if (last?.buffer !== buffer) last = { buffer, header: new Uint32Array(buffer.buffer, buffer.byteOffset, 15) };
  return last.header;
}

function writePart(request: Request, buffer: Uint8Array, field: number): void {
  const header = headerOf(buffer);
  const start = header[field - 1]!;
  request.block(header[field] === 0 ? NO_BYTES : buffer.subarray(start, start + header[field]!), header[field]);
}

export function writeRun(request: Request, buffer: Uint8Array): void {
  const header = headerOf(buffer);
  for (let field = FD; field <= PRIVATE_NETWORK; field++) request.word(header[field]!);
  writePart(request, buffer, DATA_IN_SIZE);
  writePart(request, buffer, CONTEXT_IN_SIZE);
  request.word(header[DATA_OUT_SIZE]!).word(header[CONTEXT_OUT_SIZE]!);
}

function readPart(reply: Reply, buffer: Uint8Array, field: number, room: number, ran: boolean): void {
  const header = headerOf(buffer);
  buffer.set(reply.block(ran ? Math.min(header[field]!, room) : 0, room), header[field - 1]);
}

/** Leaves the buffer as a run in place would, and gives the errno. */
export function readRun(reply: Reply, buffer: Uint8Array): number {
  const header = headerOf(buffer);
  const errno = reply.errno();
  const ran = errno === 0;
  const dataRoom = header[DATA_OUT_SIZE]!;
  const contextRoom = header[CONTEXT_OUT_SIZE]!;
  header[RETVAL] = reply.word();
  header[DURATION] = reply.word();
  // A size exceeds its room only along with an error, or where nothing was to be returned.
  header[DATA_OUT_SIZE] = reply.word(ran && dataRoom > 0 ? dataRoom : undefined);
  header[CONTEXT_OUT_SIZE] = reply.word(ran && contextRoom > 0 ? contextRoom : undefined);
  readPart(reply, buffer, DATA_OUT_SIZE, dataRoom, ran);
  readPart(reply, buffer, CONTEXT_OUT_SIZE, contextRoom, ran);
  readPart(reply, buffer, CONTEXT_IN_SIZE, header[CONTEXT_IN_SIZE]!, ran);
  return errno;
}
