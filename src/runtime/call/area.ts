/**
 * Lays a call's arguments out in the mock memory. Each block lies between guard bytes, which show afterwards whether
 * the function wrote outside of what the test gave.
 */
import { Report, resultSizeOf } from '../../rewrite/call/caller.js';
import { ARGUMENTS_SIZE } from '../../rewrite/stubs/mock-memory.js';
import { alignUp, isBytes, sameBytes, viewOf } from '../../support/bytes.js';
import { EbpftestError } from '../../support/errors.js';
import type { CallArguments } from './arguments.js';
import type { Block, Link } from './blocks.js';
import type { Callee } from './callee.js';
import { GuardPattern } from './guard-bytes.js';

/**
 * A block's room is a multiple of the first of these with which all blocks fit, and half of that at least is guard.
 * Offsets are part of the calling program, so large steps also let one program serve arguments of many lengths.
 */
const STEPS = [1 << 14, 1 << 10, 1 << 7];
/** Guard bytes that count as lying before the next block. */
const BEFORE = 32;

/** What stands in `Report.POINTER` until the function returns. */
export const NO_POINTER = 2n ** 64n - 4097n;

export class Area {
  /** As they are before the call. */
  readonly bytes: Uint8Array;
  readonly offsets = new Map<Block, number>();
  /** Where the program notes the address of each context or map that a block points to. */
  readonly notes = new Map<Link, number>();
  readonly #firstWord: number;
  readonly #pattern: GuardPattern;

  constructor(callee: Callee, args: CallArguments) {
    this.#firstWord = alignUp(Report.SIZE + resultSizeOf(callee.result), 8);
    let start = this.wordOf(callee.parameters.length);
    for (const link of args.blocks.flatMap(({ links }) => [...links.values()]))
      if (link.target.is === 'context' || link.target.is === 'map') this.notes.set(link, (start += 8) - 8);
    start = alignUp(start + BEFORE, 64);

    const roomOf = ({ bytes }: Block, step: number): number => alignUp(bytes.length + step / 2, step);
    const sizeWith = (step: number): number => args.blocks.reduce((size, block) => size + roomOf(block, step), start);
    const step = STEPS.find((one) => sizeWith(one) <= ARGUMENTS_SIZE);
    if (!step) throw new EbpftestError('ERR_LIMIT', `its arguments take more than ${ARGUMENTS_SIZE} bytes.`);
    this.bytes = new Uint8Array(sizeWith(step));

    const given = [...args.blocks.map(({ bytes }) => bytes), ...args.arguments.filter(isBytes)];
    this.#pattern = new GuardPattern(args.packet ? [...given, args.packet] : given);
    for (const block of args.blocks) {
      this.offsets.set(block, start);
      start += roomOf(block, step);
    }
    this.#putBlocks(this.bytes, false);
    const view = viewOf(this.bytes);
    view.setBigUint64(Report.POINTER, NO_POINTER, true);
    args.arguments.forEach((argument, index) => {
      if (isBytes(argument)) this.bytes.set(argument, this.wordOf(index));
      else if (argument?.target.is === 'number') view.setBigUint64(this.wordOf(index), argument.target.value, true);
    });
  }

  /** The offset of a parameter's own 8 bytes. */
  wordOf(parameter: number): number {
    return this.#firstWord + 8 * parameter;
  }

  /** `bytes` with each bit of the guards inverted, apart from guards of zeros. Missing if there are only those. */
  inverted(): Uint8Array | undefined {
    if ([...this.offsets.keys()].every(({ zeroPadded }) => zeroPadded)) return undefined;
    const bytes = this.bytes.slice();
    this.#putBlocks(bytes, true);
    return bytes;
  }

  /** Each block with its offset, and the end of the guard after it. */
  #rooms(): [block: Block, start: number, end: number][] {
    const placed = [...this.offsets];
    return placed.map(([block, start], index) => {
      const next = placed[index + 1]?.[1];
      return [block, start, next === undefined ? this.bytes.length : next - BEFORE];
    });
  }

  #putBlocks(area: Uint8Array, inverted: boolean): void {
    this.#rooms().forEach(([{ bytes, zeroPadded }, start, end], index) => {
      if (!zeroPadded) this.#pattern.fill(area.subarray(start - BEFORE, end), index, inverted);
      area.set(bytes, start);
    });
  }

  /** Throws if a guard byte differs between the area as a call found it and as the call left it. */
  checkGuards(name: string, before: Uint8Array, after: Uint8Array): void {
    this.#rooms().forEach(([{ path, type, bytes }, start, end]) => {
      const guards = [
        [start - BEFORE, start],
        [start + bytes.length, end],
      ];
      for (const [from, to] of guards as [number, number][]) {
        const [was, is] = [before.subarray(from, to), after.subarray(from, to)];
        if (sameBytes(was, is)) continue;
        const changed = (byte: number, at: number): boolean => byte !== was[at];
        const [first, last] = [is.findIndex(changed), is.findLastIndex(changed)].map((at) => from + at - start);
        const what = `${bytes.length} bytes${type.kind === 'array' ? '' : ` of ${type.name}`}`;
        throw new EbpftestError(
          'ERR_RUN',
          `${name}() wrote ${from < start ? 'before the start' : 'past the end'} of ${path}: it was given ${what}, and ` +
            `wrote at ${first === last ? `offset ${first}` : `offsets ${first} to ${last}`}. If its callers pass more, give that much.`,
        );
      }
    });
  }
}
