/** Steps that the runners share: filling the kernel's buffer, and reading it back. */
import { Errno, describeErrno } from '../../../kernel/errno.js';
import { CONTEXT_IN, DATA, MAX_DATA, buffer, lastDataSize } from '../../../kernel/test-run.js';
import type { CType, StructType } from '../../../object/ctype.js';
import { isBytes } from '../../../support/bytes.js';
import { EbpftestError } from '../../../support/errors.js';
import { listOf } from '../../../support/names.js';
import { markAsPacket } from '../../../support/packet-mark.js';
import { encodeInto } from '../../../values/encode.js';
import { formatValue } from '../../../values/format.js';
import { isRecord } from '../../../values/value.js';

export const ETHERNET_HEADER = 14;

/** UDP from 10.0.0.1 to 10.0.0.2, port 9, with no payload. A zero MAC address is that of the loopback device. */
export const DEFAULT_FRAME = Uint8Array.from(
  Buffer.from('00000000000000000000000008004500001c00000000401166cf0a0000010a0000020009000900080000', 'hex'),
);

export function fail(reason: string): never {
  throw new EbpftestError('ERR_RUN', reason);
}

export function checkBytes(name: string, value: unknown): asserts value is Uint8Array {
  if (!isBytes(value)) fail(`${name} takes a Uint8Array, not ${formatValue(value)}.`);
}

/** Puts the packet after `lead` bytes, and gives the size of both. */
export function putData(data: unknown, least: number, lead = 0): number {
  if (!isBytes(data) || data.length < least || lead + data.length > MAX_DATA) refuseData(data, least);
  buffer.set(data, DATA + lead);
  return lead + data.length;
}

function refuseData(data: unknown, least: number): never {
  checkBytes('data', data);
  const fault = data.length < least ? `and the kernel takes no fewer than ${least}` : 'far more than the kernel takes';
  fail(`data has ${data.length} bytes, ${fault}.`);
}

/** The bytes that the kernel gave back, from `from` on. */
export const takeData = (from = 0): Uint8Array => buffer.slice(DATA + from, DATA + lastDataSize());

/** The same, where they are an Ethernet frame. */
export const takeFrame = (): Uint8Array => markAsPacket(takeData());

/** `fixed` are fields that exist, and that the kernel fills in itself. */
export function putContext(type: CType, ctx: unknown, fixed?: ReadonlySet<string>, size = type.size): void {
  buffer.fill(0, CONTEXT_IN, CONTEXT_IN + size);
  if (ctx === undefined) return;
  const name = fixed && isRecord(ctx) && Object.keys(ctx).find((key) => fixed.has(key) && ctx[key] !== undefined);
  if (name)
    fail(
      `ctx.${name} cannot be set: the kernel fills it in. You can set ${listOf((type as StructType).members.map(({ name }) => name))}.`,
    );
  encodeInto(buffer, CONTEXT_IN, type, ctx, 'ctx');
}

/** `guess` is the cause, where the input shows one. */
export function refused(errno: number, guess?: string | false): never {
  if (errno === Errno.EINTR) fail('the process was stopped between two repeats, so it is unknown how many ran.');
  if (errno === Errno.ENOTSUPP) fail('this kernel cannot test-run its type.');
  fail(guess || `the kernel refused the input: ${describeErrno(errno)}.`);
}
