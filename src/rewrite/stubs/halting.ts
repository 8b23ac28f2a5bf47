/**
 * Lets a stub end the run. A mock does that when it has no answer to give, so that the verifier need not see its caller
 * survive a placeholder. The stub returns `HALT`, and each function above it returns as soon as it gets that.
 */
import { Assembler } from '../../object/assembler.js';
import { Code, inPlaceOf } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import { isProgram } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { CallSites } from '../analysis/call-sites.js';
import { liveRegisters } from '../analysis/liveness.js';

/** Not an address, an error or a number that a test would choose. */
export const HALT = 0x5eb7_3d1c_94a6_e02bn;

/** Edits the functions of `object` that call one of `stubs`, and their callers in turn. */
export function haltAfter(object: BpfObject, stubs: readonly string[]): void {
  if (stubs.length === 0) return;
  const sites = new CallSites(object);
  // A helper allows its callback to return 0 or 1 only.
  const isCallback = (id: string): boolean => sites.of(id).some(({ instruction }) => instruction.code !== Code.CALL);
  const halting = new Set(stubs);
  const callers = new Set<BpfFunction>();
  for (const id of halting) {
    for (const { caller } of sites.of(id)) {
      callers.add(caller);
      if (!isProgram(caller) && !isCallback(caller.id)) halting.add(caller.id);
    }
  }

  const edited = [...callers].map((fn) => {
    const passesOn = halting.has(fn.id);
    // Its callers will now read a result that it may never set.
    const needsResult =
      passesOn && sites.of(fn.id).every(({ caller, index }) => !(liveRegisters(object, caller)[index + 1]! & 1));
    const instructions = fn.instructions.flatMap((instruction, index): Instruction | Instruction[] => {
      const code = new Assembler();
      if (instruction.code === Code.EXIT && needsResult)
        return inPlaceOf(instruction, code.op('r0', '=', 0).exit().instructions);
      if (instruction.code !== Code.CALL || !halting.has(instruction.callee ?? '')) return instruction;
      code.constant('r1', HALT).unless('r0', '!=', 'r1', () => {
        (passesOn ? code : code.op('r0', '=', isProgram(fn) ? 0 : 1)).exit();
      });
      // Nothing need follow a call that never returns.
      const isLast = index === fn.instructions.length - 1;
      return [instruction, ...(isLast ? code.exit() : code.op('r1', '=', 0)).instructions];
    });
    return { ...fn, instructions };
  });
  for (const fn of edited) object.functions.set(fn.id, fn);
}
