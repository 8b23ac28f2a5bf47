/**
 * Lets markers that always run together share one record, and takes their constant operands out of it. The verifier
 * goes through the code of a record once for each path, and a large program has little of its budget to spare.
 */
import { Alu, Class, Code, FROM_REGISTER, Mode } from '../../object/instruction.js';
import { classOf, inPlaceOf, isJump, isPacketLoad, modeOf, operationOf } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import { isMarkerEnd, isMarkerOperand, markerCode } from '../../object/marker.js';

/** One of the markers that share a record. Each operand is a constant, or the index of a word in the record. */
export interface Merged {
  readonly id: number;
  readonly operands: readonly (number | bigint)[];
}

export interface MergeOptions {
  /** Whether a marker logs nothing but its operands, or logs something else, or is none of the trace's. */
  kindOf(id: number): 'plain' | 'other' | 'foreign';
  /** The number for a marker that stands for these. It is given an empty list for one that is to be dropped. */
  idOf(merged: readonly Merged[]): number;
}

/** The code of a marker must find two of r6 to r9 that it can spill. */
const MOST_SAVED_BY_CALLEE = 2;

const endsStretch = (one: Instruction): boolean =>
  isJump(one) ||
  one.code === Code.CALL ||
  one.code === Code.EXIT ||
  isPacketLoad(one) ||
  (classOf(one) === Class.STX && modeOf(one) === Mode.ATOMIC);

function constantSetBy(one: Instruction): bigint | undefined {
  const kind = classOf(one);
  const isMove = (kind === Class.ALU64 || kind === Class.ALU32) && operationOf(one) === Alu['='];
  if (!isMove || one.code & FROM_REGISTER || one.core) return undefined;
  return BigInt.asUintN(kind === Class.ALU64 ? 64 : 32, BigInt(one.imm));
}

export function mergeMarkers(instructions: readonly Instruction[], { kindOf, idOf }: MergeOptions): Instruction[] {
  const result: Instruction[][] = [];
  const constants = new Map<number, bigint | undefined>();
  /** The markers that wait to be logged where the last of them stood, and the registers that they need. */
  let group: { merged: Merged[]; registers: number[]; at: number } | undefined;
  const flush = (): void => {
    if (group) result[group.at] = inPlaceOf(result[group.at]![0]!, markerCode(idOf(group.merged), group.registers));
    group = undefined;
  };
  const add = (id: number, sources: readonly number[], first: Instruction): void => {
    const needed = sources.filter((source) => constants.get(source) === undefined);
    const all = new Set([...(group?.registers ?? []), ...needed]);
    if ([...all].filter((number) => number >= 6).length > MOST_SAVED_BY_CALLEE) flush();
    const { merged = [], registers: before = [] } = group ?? {};
    const registers = [...new Set([...before, ...needed])];
    merged.push({ id, operands: sources.map((source) => constants.get(source) ?? registers.indexOf(source)) });
    group = { merged, registers, at: result.push(inPlaceOf(first, markerCode(idOf([])))) - 1 };
  };

  let marker: Instruction[] = [];
  for (const one of instructions) {
    if (one.label) {
      flush();
      constants.clear();
    }
    if (isMarkerOperand(one)) marker.push(one);
    else if (isMarkerEnd(one)) {
      const kind = kindOf(one.imm);
      if (kind === 'other') flush();
      if (kind === 'plain')
        add(
          one.imm,
          marker.map(({ src }) => src),
          marker[0] ?? one,
        );
      else result.push([...marker, one]);
      marker = [];
    } else {
      const writes = classOf(one) !== Class.ST && classOf(one) !== Class.STX && !isJump(one);
      if (endsStretch(one) || (writes && group?.registers.includes(one.dst))) flush();
      if (endsStretch(one) && !isJump(one)) constants.clear();
      else if (writes) constants.set(one.dst, constantSetBy(one));
      result.push([one]);
    }
  }
  flush();
  return result.flat();
}
