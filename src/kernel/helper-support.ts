import { Assembler } from '../object/assembler.js';
import { encodeInstructions } from '../object/instruction-codec.js';
import { EbpftestError } from '../support/errors.js';
import { remember } from '../support/memo.js';
import { addon } from './addon.js';
import { Errno, describeErrno } from './errno.js';
import type { ProgramType } from './program-types.js';

const known = new Map<string, boolean>();

/** Asks the verifier with a call that has no arguments: it objects to a helper with EINVAL, and to those with EACCES. */
export function offersHelper(type: ProgramType, helper: number): boolean {
  return remember(known, `${type.name} ${helper}`, () => {
    const { instructions } = new Assembler().callHelper(helper).op('r0', '=', 0).exit();
    const errno = addon().tryProgram(type.number, type.attachType, type.flags, encodeInstructions(instructions));
    if (errno === 0 || errno === Errno.EACCES || errno === Errno.EINVAL) return errno !== Errno.EINVAL;
    throw new EbpftestError(`Cannot find out which helpers a ${type.name} program has: ${describeErrno(errno)}.`);
  });
}
