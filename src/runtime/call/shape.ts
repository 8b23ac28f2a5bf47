/** The program that a call's arguments need. */
import { isReturnedInMemory } from '../../compile/passes/call/entries.js';
import { essentialName } from '../../object/btf-subset.js';
import { forEachLeaf, tagOf } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import type { AccessSize } from '../../object/instruction.js';
import { holdsPointer } from '../../rewrite/analysis/optimised.js';
import { Report } from '../../rewrite/call/caller.js';
import type { Address, CallShape, Word } from '../../rewrite/call/caller.js';
import { alignUp, concat, isBytes, viewOf } from '../../support/bytes.js';
import { kernelHasType } from '../run/made-up/kernel-types.js';
import { isMadeUp } from '../run/made-up/made-up-type.js';
import type { Area } from './area.js';
import type { CallArguments } from './arguments.js';
import type { Block, Link } from './blocks.js';
import type { Callee, CalleeTypes } from './callee.js';

/**
 * How much the verifier is told. A function may count on what its callers know, and then passes only if told more, at
 * the cost of a load for each new set of values.
 *
 *     general  what kind of thing each pointer points to
 *     exact    also the packet's length, the numbers among the arguments, and those in structs of pointers
 *     stack    also the numbers in other small blocks, which go on the stack for that
 *
 * Two more are like `exact`, and each meets one kind of refusal.
 *
 *     numbers  a pointer to a struct that the kernel declares too is a bare address, for a function that computes with it
 *     copies   a comparison with the packet's end costs a pointer none of what was checked before
 */
export const PRECISIONS = ['general', 'exact', 'stack', 'numbers', 'copies'] as const;
export type Precision = (typeof PRECISIONS)[number];

type Frame = CallShape['frames'][number];

const STACK_SIZE = 512;
/** A larger block is unlikely to be a local variable in the C. */
export const SMALL = 128;

function constantAt(bytes: Uint8Array, offset: number, { size }: CType, signed = false): Word {
  const value = viewOf(concat([bytes.subarray(offset, offset + size), new Uint8Array(8)])).getBigUint64(0, true);
  return { is: 'constant', value: String(signed ? BigInt.asIntN(size * 8, value) : value) };
}

/** The verifier keeps track of a stored pointer only on the stack. One to a struct of the kernel's is a number to it. */
const needsStack = (types: CalleeTypes, { type, links }: Block): boolean =>
  !types.isKernels(type) &&
  [...links.values()].some(({ target }) =>
    target.is === 'block' ? !types.isKernels(target.block.type) : target.is !== 'null' && target.is !== 'number',
  );

function isNumbered(type: CType, precision: Precision): boolean {
  const tag = precision === 'numbers' && tagOf(type);
  return !!tag && kernelHasType(essentialName(tag));
}

/** The blocks that go on the stack. */
function framesOf(
  { types, freeStack }: Callee,
  blocks: readonly Block[],
  area: Area,
  precision: Precision,
): Map<Block, Frame> {
  const own = blocks.filter(
    ({ type, bytes }) => bytes.length > 0 && !types.isKernels(type) && !isNumbered(type, precision),
  );
  const needed = new Set(own.filter((block) => needsStack(types, block)));
  const wanted = own.filter(
    (block) => !needed.has(block) && block.bytes.length <= SMALL && (precision === 'stack' || holdsPointer(block.type)),
  );
  const frames = new Map<Block, Frame>();
  let used = 0;
  for (const block of [...needed, ...wanted]) {
    // Some guard bytes go along. Past the first block the stack ends, and the verifier allows no write there.
    const size = alignUp(block.bytes.length, 8) + (used > 0 ? 8 : 0);
    if (used + size > (needed.has(block) ? STACK_SIZE - SMALL / 2 : freeStack)) continue;
    used += size;
    frames.set(block, { area: area.offsets.get(block)!, frame: -used, size });
  }
  return frames;
}

/** The blocks whose pointers the function cannot follow, for want of room. */
export function offStack(callee: Callee, blocks: readonly Block[], area: Area): Block[] {
  const frames = framesOf(callee, blocks, area, 'general');
  return blocks.filter((block) => needsStack(callee.types, block) && !frames.has(block));
}

export function shapeOf(
  callee: Callee,
  entry: string,
  args: CallArguments,
  area: Area,
  precision: Precision,
): CallShape {
  const exact = precision !== 'general';
  const frames = framesOf(callee, args.blocks, area, precision);
  const addressOf = (block: Block, offset: number): Address => {
    const frame = frames.get(block)?.frame;
    return frame === undefined
      ? { is: 'area', offset: area.offsets.get(block)! + offset }
      : { is: 'frame', offset: frame + offset };
  };
  /** A tracer may read through a null pointer to a struct of the kernel's, if the verifier cannot see that it is null. */
  const hidesNull = (pointer: CType): boolean =>
    !exact && isMadeUp(callee.type) && pointer.kind === 'pointer' && callee.types.isKernels(pointer.target());
  /** Gives nothing where the pointer is a number that stands in the area. */
  const wordOf = ({ target, pointer }: Link): Word | undefined => {
    if (target.is === 'block') {
      const address = addressOf(target.block, target.offset);
      return isNumbered(target.block.type, precision) ? { is: 'number', offset: address.offset } : address;
    }
    if (target.is === 'null') return hidesNull(pointer.type) ? undefined : { is: 'constant', value: '0' };
    return target.is === 'number' ? undefined : (target as Word);
  };

  const words = args.arguments.map((argument, index): Word => {
    const { type } = callee.parameters[index]!;
    const whole = { is: 'variable', offset: area.wordOf(index), size: 8, signed: false } as const;
    if (!argument) return { is: 'constant', value: '0' };
    if (!isBytes(argument)) return wordOf(argument) ?? whole;
    const signed = type.kind === 'integer' && type.signed;
    if (exact) return constantAt(argument, 0, type, signed);
    return type.kind === 'integer' ? { ...whole, size: type.size as AccessSize, signed } : whole;
  });
  if (!callee.direct && isReturnedInMemory(callee.resultType))
    words.push({ is: 'area', offset: callee.resultType.kind === 'pointer' ? Report.POINTER : Report.SIZE });

  const stores: CallShape['stores'][number][] = [];
  for (const block of args.blocks) {
    const { type, bytes, links } = block;
    if (frames.has(block)) {
      forEachLeaf(type, ({ offset, type: leaf, bits }) => {
        if (bits || leaf.size > 8 || offset % leaf.size !== 0 || links.has(offset - (offset % 8))) return;
        const isNull = (): boolean => !bytes.subarray(offset, offset + 8).some(Boolean) && !hidesNull(leaf);
        if (leaf.kind === 'pointer' ? !isNull() : !exact) return;
        stores.push({
          to: addressOf(block, offset),
          size: leaf.size as AccessSize,
          word: constantAt(bytes, offset, leaf),
        });
      });
    }
    for (const [offset, link] of links) {
      const [word, note] = [wordOf(link), area.notes.get(link)];
      if (word && (frames.has(block) || word.is !== 'constant'))
        stores.push({ to: addressOf(block, offset), size: 8, word });
      if (word && note) stores.push({ to: { is: 'area', offset: note }, size: 8, word });
    }
  }

  // Whoever has a typed pointer may have checked that the header is there.
  const length = args.packet?.length ?? 0;
  const headerEnds = args.links.map(({ target, pointer }) => {
    const { size } = pointer.type.target();
    return target.is === 'packet' && size > 1 && target.offset + size <= length ? target.offset + size : 0;
  });
  const checked = exact ? length : Math.max(0, ...headerEnds);
  const lead = !!callee.packetContext && !args.context;
  const shape = { entry, words, frames: [...frames.values()], stores, checked, lead };
  return precision === 'copies' ? { ...shape, comparesCopies: true } : shape;
}
