/** Asks the verifier which of the kernel's functions and variables a program may use. */
import { Assembler } from '../object/assembler.js';
import { Code } from '../object/instruction.js';
import { getOrCreate } from '../support/memo.js';
import { kernelBtf } from './kernel-btf.js';
import { loadOwnProgram } from './own-program.js';
import { tryProgram } from './probe.js';
import type { ProgramType } from './program-types.js';

/** In the place of a call's source register: its constant is a function's id in the kernel's BTF. */
const KFUNC_CALL = 2;
/** The same for a variable, in a 64-bit load. */
const VARIABLE = 3;
const NOT_OFFERED = /is not allowed|cannot find address|JIT does not support|is sleepable|must be sleepable/;

const known = new Map<string, boolean>();

/** The call has no arguments, so any other refusal is about those. A module's kfuncs count as not offered. */
export function offersKfunc(type: ProgramType, name: string): boolean {
  return getOrCreate(known, `${type.name} ${name}`, () => {
    const id = kernelBtf()?.find(name, 'func');
    if (id === undefined) return false;
    const code = new Assembler().emit({ code: Code.CALL, src: KFUNC_CALL, imm: id }).op('r0', '=', 0).exit();
    const outcome = loadOwnProgram(`a probe of ${name}()`, type, code);
    if (outcome.ok) outcome.close();
    return outcome.ok || !NOT_OFFERED.test(outcome.log);
  });
}

/** BTF may describe a variable whose address the kernel cannot find, as without CONFIG_KALLSYMS_ALL. */
export function offersVariable(type: ProgramType, name: string): boolean {
  return getOrCreate(known, `&${name}`, () => {
    const id = kernelBtf()?.find(name, 'var');
    if (id === undefined) return false;
    const code = new Assembler().emit({ code: Code.LOAD_64, src: VARIABLE, imm: id, high: 0 });
    return tryProgram(type, code.op('r0', '=', 0).exit()) === 0;
  });
}
