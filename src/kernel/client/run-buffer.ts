/** The buffer that describes a test-run and takes its results, and its form in a request and a reply. */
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

export const headerOf = (buffer: Uint8Array): Uint32Array => new Uint32Array(buffer.buffer, buffer.byteOffset, 15);

export function writeRun(request: Request, buffer: Uint8Array): void {
  const header = headerOf(buffer);
  for (let field = FD; field <= PRIVATE_NETWORK; field++) request.word(header[field]!);
  for (const size of [DATA_IN_SIZE, CONTEXT_IN_SIZE]) request.block(buffer.subarray(header[size - 1]), header[size]);
  request.word(header[DATA_OUT_SIZE]!).word(header[CONTEXT_OUT_SIZE]!);
}

/** Leaves the buffer as a run in place would, and gives the errno. */
export function readRun(reply: Reply, buffer: Uint8Array): number {
  const header = headerOf(buffer);
  const errno = reply.errno();
  const parts = [DATA_OUT_SIZE, CONTEXT_OUT_SIZE, CONTEXT_IN_SIZE].map((size) => ({ size, room: header[size]! }));
  header[RETVAL] = reply.word();
  header[DURATION] = reply.word();
  // A size exceeds its room only along with an error, or where nothing was to be returned.
  for (const { size, room } of parts.slice(0, 2)) header[size] = reply.word(errno === 0 && room > 0 ? room : undefined);
  for (const { size, room } of parts) {
    buffer.set(reply.block(errno === 0 ? Math.min(header[size]!, room) : 0, room), header[size - 1]);
  }
  return errno;
}
