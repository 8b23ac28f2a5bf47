/** A jump spans at most 32,767 instructions. In a function that has grown beyond that, far ones go by way of others. */
import { Assembler } from '../../object/assembler.js';
import { Code, fallsThrough, slotsOf } from '../../object/instruction.js';
import type { Instruction, Label } from '../../object/instruction.js';
import { getOrCreate } from '../../support/memo.js';

/** No jump spans over two such stretches. That leaves room for what the kernel adds when it inlines helpers. */
const STRETCH = 8000;
const SHORT_ENOUGH = 3 * STRETCH;

export function withReachableJumps(instructions: Instruction[]): Instruction[] {
  const stretches: Instruction[][] = [];
  const stretchOf = new Map<Label, number>();
  let slots = 0;
  for (const one of instructions) {
    const index = Math.floor(slots / STRETCH);
    (stretches[index] ??= []).push(one);
    if (one.label) stretchOf.set(one.label, index);
    slots += slotsOf(one);
  }
  if (slots <= SHORT_ENOUGH) return instructions;

  /** Before each stretch: a relay for each far target, with the label that it goes to next. */
  const relays = stretches.map(() => new Map<Label, { label: Label; jump: Label }>());
  const firstHop = (from: number, target: Label): Label => {
    const distance = stretchOf.get(target)! - from;
    if (Math.abs(distance) <= 1) return target;
    const next = from + Math.sign(distance);
    return getOrCreate(relays[next]!, target, () => ({ label: Symbol(), jump: firstHop(next, target) })).label;
  };
  const routed = stretches.map((stretch, index) =>
    stretch.map((one) => (one.jump && one.code !== Code.GOTO_FAR ? { ...one, jump: firstHop(index, one.jump) } : one)),
  );
  return routed.flatMap(([first, ...rest], index) => {
    if (relays[index]!.size === 0) return [first!, ...rest];
    const start = first!.label ?? Symbol();
    const code = new Assembler();
    // The verifier refuses an instruction that nothing reaches.
    if (fallsThrough(routed[index - 1]!.at(-1)!)) code.goto(start);
    for (const { label, jump } of relays[index]!.values()) code.mark(label).goto(jump);
    return [...code.instructions, { ...first!, label: start }, ...rest];
  });
}
