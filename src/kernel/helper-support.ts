/** Which helpers a type of program may call in this kernel. */
import { Assembler } from '../object/assembler.js';
import { EbpftestError } from '../support/errors.js';
import { getOrCreate } from '../support/memo.js';
import { Errno, describeErrno } from './errno.js';
import { tryProgram } from './probe.js';
import type { ProgramType } from './program-types.js';

const known = new Map<string, boolean>();

/** Asks the verifier with a call that has no arguments. EACCES is about those, so the helper itself has passed. */
export function offersHelper(type: ProgramType, helper: number): boolean {
  return getOrCreate(known, `${type.name} ${helper}`, () => {
    const errno = tryProgram(type, new Assembler().callHelper(helper).op('r0', '=', 0).exit());
    if (errno === 0 || errno === Errno.EACCES) return true;
    if (errno === Errno.EINVAL || errno === Errno.ENOTSUPP) return false;
    throw new EbpftestError(
      'ERR_KERNEL',
      `Cannot find out which helpers a ${type.name} program has: ${describeErrno(errno)}.`,
    );
  });
}
