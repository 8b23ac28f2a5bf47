/** A comparison's operands by their C types, as values and as text. */
import type { TraceCondition, TraceOperand } from '../../api/trace.js';
import type { Comparison, OperandType, Operator, PathSite } from '../../compile/trace/path-map.js';
import { wordOf } from './records.js';
import type { LogRecord } from './records.js';
import { addressText, integerText } from './value-text.js';

/** Where the packet starts and ends. */
export type Packet = readonly [start: bigint, end: bigint];

export interface Condition extends TraceCondition {
  /** Whether the C's condition held, with the `!` before it if it has one. */
  readonly held: boolean;
  /** The values that decided it. It is empty where they would say no more than `held` does. */
  readonly text: string;
}

const HOLDS: Record<Operator, (left: bigint, right: bigint) => boolean> = {
  '==': (left, right) => left === right,
  '!=': (left, right) => left !== right,
  '<': (left, right) => left < right,
  '<=': (left, right) => left <= right,
  '>': (left, right) => left > right,
  '>=': (left, right) => left >= right,
};

const asType = ({ bits, signed }: OperandType, value: bigint): bigint =>
  signed ? BigInt.asIntN(bits, value) : BigInt.asUintN(bits, value);

function swapped(value: bigint, size: number): bigint {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64LE(value);
  return bytes.readBigUInt64BE() >> BigInt(64 - 8 * size);
}

type Shown = readonly [value: TraceOperand, text: string];

/** Both operands are read alike, so that they still compare as they did. */
function shown(type: OperandType, values: readonly (bigint | undefined)[], packet: Packet | undefined): Shown[] {
  const known = values.flatMap((value) => value ?? []);
  const inPacket = packet && type.bits === 64 && known.some((value) => value >= packet[0] && value <= packet[1]);
  const size = type.bigEndian;
  const isBigEndian = size !== undefined && known.every((value) => value === BigInt.asUintN(8 * size, value));
  return values.map((value): Shown => {
    if (value === undefined) return [undefined, '?'];
    const offset = inPacket ? BigInt.asIntN(64, value - packet[0]) : undefined;
    if (offset !== undefined && offset === BigInt.asIntN(34, offset)) {
      const text = `data${offset < 0n ? '' : '+'}${offset}`;
      return [text, text];
    }
    if (type.kind === 'pointer') return [value === 0n ? null : value, addressText(value)];
    const number = isBigEndian ? swapped(value, size) : value;
    const text = type.enumerators?.get(value) ?? integerText(number, isBigEndian ? size : undefined);
    return [type.bits <= 32 ? Number(number) : number, text];
  });
}

/** A bool, or a pointer that is compared with null: only the outcome is known, and the operand follows from it. */
function truthTest({ type, operator, left }: Comparison, outcome: boolean): [TraceOperand, TraceOperand] {
  const isSet = outcome === (operator === '!=');
  if (type.kind === 'bool') return [isSet, false];
  const pointer = isSet ? 'non-null' : null;
  return left === 0n ? [null, pointer] : [pointer, null];
}

export function conditionAt(site: PathSite, record: Pick<LogRecord, 'view'>, packet: Packet | undefined): Condition {
  const comparison = site.comparison!;
  const { place, operator, type, negated, implicit } = comparison;
  const { file, line } = place;
  if (type.kind === 'bool' || (type.kind === 'pointer' && (comparison.left === 0n || comparison.right === 0n))) {
    // Where no way shows it, the log has what the IR's comparison gave, and that is `!=` where the C has no operator.
    const outcome = site.outcome ?? (wordOf(record, 0) !== 0n) !== (implicit && operator === '==');
    const [left, right] = truthTest(comparison, outcome);
    return { file, line, operator, left, right, outcome, held: outcome !== negated, text: '' };
  }
  let next = 0;
  const values = [comparison.left, comparison.right].map((operand) =>
    operand === undefined ? undefined : asType(type, operand === 'logged' ? wordOf(record, next++) : operand),
  );
  const outcome = site.outcome ?? HOLDS[operator as Operator](values[0]!, values[1]!);
  const [[left, leftText], [right, rightText]] = shown(type, values, packet) as [Shown, Shown];
  if (operator === 'switch') {
    const fitted = values[0] === undefined ? outcome : comparison.cases!.some((one) => asType(type, one) === values[0]);
    const text = left === undefined ? '' : leftText;
    return { file, line, operator, left, right: fitted ? left : undefined, outcome: fitted, held: fitted, text };
  }
  const compared = implicit ? `it is ${leftText}` : `${leftText} ${operator} ${rightText}`;
  const text = values.includes(undefined) ? '' : negated ? `!(${compared})` : compared;
  return { file, line, operator, left, right, outcome, held: outcome !== negated, text };
}
