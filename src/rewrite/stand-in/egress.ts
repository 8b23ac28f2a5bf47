/**
 * The kernel does not test-run an XDP program that is meant for a devmap or a cpumap. It differs from a plain one only in
 * that it may read `egress_ifindex`, so a copy is run as plain XDP, and reads that field from the shared page.
 */
import { register } from '../../object/assembler.js';
import { inPlaceOf, isLoad } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { CONTEXT } from './context-memory.js';
import type { StandInEnvironment } from './context-memory.js';
import { PageCode } from './page-code.js';
import { withOwnCopies } from './pass.js';
import { pointersIn } from './pointers.js';

/** In struct xdp_md. */
const EGRESS_IFINDEX = 20;

export const plainXdpName = (program: string): string => `ebpftest_xdp_${program}`;

/** Whether this could be a load of `egress_ifindex`, going by the instruction alone. */
export const mayLoadEgress = (one: Instruction): boolean => isLoad(one) && one.off === EGRESS_IFINDEX;

/** The program's new body. The functions that it needs are added to `object`, which must be editable. */
export function readingMadeUpEgress(
  object: BpfObject,
  program: BpfFunction,
  environment: () => StandInEnvironment,
): Instruction[] {
  const bodies = new Map<string, Instruction[]>();
  const changed = new Set([program.id]);
  for (const [fn, before] of pointersIn(object, program, { follows: () => false })) {
    const body = fn.instructions.flatMap((one, index) => {
      if (!mayLoadEgress(one) || !before[index]?.[one.src]!.includes('context')) return one;
      changed.add(fn.id);
      return inPlaceOf(one, new PageCode(environment()).word(register(one.dst), CONTEXT).instructions);
    });
    bodies.set(fn.id, body);
  }
  return withOwnCopies(object, program, { bodies, changed, madeStatic: new Set() });
}

/** Adds the copy to `object`, which must be editable. The program itself stays, to be put in its map. */
export function addPlainXdp(
  object: BpfObject,
  program: BpfFunction,
  environment: () => StandInEnvironment,
): BpfFunction {
  const name = plainXdpName(program.name);
  const section = program.section.includes('.frags') ? 'xdp.frags' : 'xdp';
  const instructions = readingMadeUpEgress(object, program, environment);
  const copy = { ...program, id: name, name, section, instructions };
  object.functions.set(name, copy);
  return copy;
}
