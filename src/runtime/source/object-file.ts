/** Reads an object from the disk, and nothing that only has an object's name. */
import { closeSync, constants, fstatSync, openSync, readFileSync, readSync } from 'node:fs';
import { LIMITS, checkLimit } from '../../object/damage.js';
import { checkIdentity } from '../../object/elf-reader.js';
import { HEADER_SIZE } from '../../object/elf.js';
import { EbpftestError } from '../../support/errors.js';

/** An error's message is to follow a colon. */
export function readObjectFile(path: string): Uint8Array {
  let fd: number | undefined;
  try {
    // Opening a pipe would otherwise wait for its writer.
    fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const stats = fstatSync(fd);
    if (!stats.isFile()) throw new EbpftestError('ERR_FILE', 'it is not a file.');
    const start = new Uint8Array(HEADER_SIZE);
    checkIdentity(start.subarray(0, readSync(fd, start, 0, HEADER_SIZE, 0)));
    checkLimit(stats.size, LIMITS.objectBytes, 'bytes');
    return readFileSync(fd);
  } catch (error) {
    if (error instanceof EbpftestError) throw error;
    const { code, message } = error as NodeJS.ErrnoException;
    throw new EbpftestError('ERR_FILE', code === 'ENOENT' ? 'there is no such file.' : message, { cause: error });
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
