/** Makes the result of one run the input of the next, as in `second.run(first.run())`. */
import type { ProgramType } from '../../kernel/program-types.js';
import { copyOf, isBytes, viewOf } from '../../support/bytes.js';
import { isRecord } from '../../values/value.js';
import { ETHERNET_HEADER } from './common/buffer.js';
import { namesIn } from './common/context.js';
import type { RunInput } from './common/types.js';
import { isMadeUp } from './made-up/made-up-type.js';
import { BUFFERS } from './made-up/struct-context.js';
import { RUN_CONTEXTS } from './test-run/by-type.js';

/** Fields that some type gives back. Any other name is the test's own, and a wrong one must be refused. */
const RETURNED = new Set(Object.values(RUN_CONTEXTS).flatMap(([settable, returned]) => namesIn(returned ?? settable)));
const ETHER_TYPES: Record<number, number> = { 4: 0x0800, 6: 0x86dd };

/** The kernel zeroes the Ethernet header for a type that starts at the IP header, and reads the protocol from it. */
function withEtherType(frame: Uint8Array): Uint8Array {
  const etherType = ETHER_TYPES[frame[ETHERNET_HEADER]! >> 4];
  if (etherType === undefined || frame.subarray(0, ETHERNET_HEADER).some(Boolean)) return frame;
  const copy = copyOf(frame);
  viewOf(copy).setUint16(ETHERNET_HEADER - 2, etherType);
  return copy;
}

function settableIn(ctx: Record<string, unknown>, type: ProgramType, data: unknown): object {
  if (isMadeUp(type)) {
    // The length follows from the data, which the test may have changed on the way.
    const { isPacket, length } = BUFFERS[type.context ?? ''] ?? {};
    return isPacket ? Object.fromEntries(Object.entries(ctx).filter(([name]) => name !== length)) : ctx;
  }
  const known = RUN_CONTEXTS[type.name];
  if (!known) return ctx;
  const settable = namesIn(known[0]);
  const fields = Object.entries(ctx).filter(([name]) => settable.includes(name) || !RETURNED.has(name));
  // A program that grows the packet leaves wire_len behind, and the kernel takes none that is less than the length.
  return Object.fromEntries(
    fields.filter(([name, value]) => name !== 'wire_len' || !isBytes(data) || Number(value) >= data.length),
  );
}

/** Gives `input` itself unless it is a result, or a copy of one with some fields changed. */
export function asInputFor(type: ProgramType, input: RunInput): RunInput {
  const given = input as Record<string, unknown> | null;
  if (given?.retval === undefined || given.durationNs === undefined) return input;
  const { retval: _retval, durationNs: _durationNs, trace: _trace, data, ctx, ...others } = given;
  const next = others;
  const isPrinted = isMadeUp(type) && type.layout().bufferIs === 'output';
  if (!isPrinted && (!isBytes(data) || data.length > 0))
    next.data = isBytes(data) && !isMadeUp(type) ? withEtherType(data) : data;
  if (!isRecord(ctx) || Object.keys(ctx).length > 0) next.ctx = isRecord(ctx) ? settableIn(ctx, type, data) : ctx;
  return next;
}
