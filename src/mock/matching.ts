/** Compares a recorded call with the arguments of an expectation. */
import { isDeepStrictEqual } from 'node:util';
import { structOf, unsigned } from '../object/ctype.js';
import type { CType } from '../object/ctype.js';
import type { Capture } from '../rewrite/stubs/capture.js';
import type { StubVariant } from '../rewrite/stubs/variant.js';
import { isBytes } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { acceptInteger, refuse } from '../values/accept.js';
import { checkComparable, differences, partialFields } from '../values/compare.js';
import type { Difference } from '../values/compare.js';
import { MadeUp } from '../values/made-up.js';
import { decodeText } from '../values/text.js';
import { ANY, isMatcher, isRecord } from '../values/value.js';
import { wordAt } from './log.js';
import type { LogRecord } from './log.js';
import { bytesAt, isBoxed, unbox, valueAt } from './recorded.js';

const speaksOfFields = (expected: unknown): boolean => isMatcher(expected) && String(expected).startsWith('Object');

/** What to compare a pointee's bytes as, and with. A matcher of objects speaks of a scalar's box. */
function pointeePattern(type: CType, expected: unknown): [type: CType, pattern: unknown] {
  if (isBoxed(type) && speaksOfFields(expected)) return [structOf('box', type.size, { value: [0, type] }), expected];
  return [type, unbox(type, expected)];
}

/** A context's packet is no field of its struct. */
function splitContext(capture: Capture & { as: 'context' }, expected: unknown): [fields: unknown, packet: unknown] {
  const partial = isMatcher(expected) ? partialFields(expected) : undefined;
  const given = partial ?? expected;
  if (!capture.packet || !isRecord(given) || isMatcher(given)) return [expected, undefined];
  const { data, ...fields } = given;
  const rest = partial ? Object.fromEntries(capture.type.members.map(({ name }) => [name, ANY])) : {};
  return [{ ...rest, ...fields }, data];
}

/** What a value that has no C type of its own must equal. */
function plainPattern(capture: Capture, expected: unknown, path: string): unknown {
  if (isMatcher(expected)) return expected;
  if (capture.as === 'address') return acceptInteger(unsigned(8), expected, path) || null;
  if (capture.as === 'map') {
    const name = isRecord(expected) ? expected.name : expected;
    return typeof name === 'string' ? name : refuse(path, expected, "is no map, nor a map's name.");
  }
  if (typeof expected === 'string' && capture.as !== 'context') return expected;
  if (capture.as !== 'string' && (isBytes(expected) || Array.isArray(expected))) return Uint8Array.from(expected);
  return refuse(path, expected, `is no ${capture.as === 'string' ? 'string' : 'Uint8Array'}.`);
}

function plainDifferences(pattern: unknown, actual: unknown, path: string): Difference[] {
  const seen = typeof pattern === 'string' && isBytes(actual) ? decodeText(actual) : actual;
  const same = isMatcher(pattern) ? pattern.asymmetricMatch(seen) : isDeepStrictEqual(pattern, seen);
  return same ? [] : [{ path, expected: pattern, actual: seen }];
}

function argumentDifferences(record: LogRecord, index: number, expected: unknown): Difference[] {
  if (expected === ANY) return [];
  const { name, capture } = record.variant.signature.parameters[index]!;
  // The usual case, which needs no copy of the bytes.
  if (capture.as === 'scalar' && typeof expected !== 'object' && valueAt(record, index) === expected) return [];
  const bytes = 'type' in capture ? bytesAt(record, index) : undefined;
  if (capture.as === 'scalar' || capture.as === 'copy') return differences(capture.type, bytes!, expected, name);

  if (expected instanceof MadeUp) {
    const address = record.view.getBigUint64(wordAt(record, index), true);
    return address === expected.locate() ? [] : [{ path: name, expected, actual: address }];
  }
  const actual = valueAt(record, index);
  if (expected === null || (!bytes && 'type' in capture)) return plainDifferences(expected, actual, name);
  if (capture.as === 'pointee') {
    const [type, pattern] = pointeePattern(capture.type, expected);
    return differences(type, bytes!, pattern, name);
  }
  // Only the recorded value has the packet beside the fields.
  const excluded = isMatcher(expected) && partialFields(expected, 'ObjectNotContaining');
  const needsWhole = isMatcher(expected) && !partialFields(expected) && (!excluded || 'data' in excluded);
  if (capture.as !== 'context' || needsWhole)
    return plainDifferences(plainPattern(capture, expected, name), actual, name);
  const [fields, packet] = splitContext(capture, expected);
  const { data } = actual as { data?: Uint8Array };
  const inPacket =
    packet === undefined ? [] : plainDifferences(plainPattern(capture, packet, `${name}.data`), data, `${name}.data`);
  return [...differences(capture.type, bytes!, fields, name), ...inPacket];
}

/** Throws if no call of this variant could ever have these arguments. */
export function checkArguments({ signature }: StubVariant, args: readonly unknown[]): void {
  signature.parameters.forEach(({ name, capture }, index) => {
    const expected = args[index];
    const isAddress = expected === null || expected instanceof MadeUp;
    if (expected === ANY || (isAddress && capture.as !== 'scalar' && capture.as !== 'copy')) return;
    if (capture.as === 'context') {
      const [fields, packet] = splitContext(capture, expected);
      checkComparable(capture.type, fields, name);
      if (packet !== undefined) plainPattern(capture, packet, `${name}.data`);
    } else if (capture.as === 'pointee') {
      // A pointer that leads nowhere is recorded as its address.
      if (typeof expected !== 'bigint' || isBoxed(capture.type))
        checkComparable(...pointeePattern(capture.type, expected), name);
    } else if ('type' in capture) checkComparable(capture.type, expected, name);
    else plainPattern(capture, expected, name);
  });
}

export function callDifferences(record: LogRecord, args: readonly unknown[]): Difference[] {
  return args.flatMap((expected, index) => {
    try {
      return argumentDifferences(record, index, expected);
    } catch (error) {
      if (!(error instanceof EbpftestError)) throw error;
      // The value was meant for another variant, such as a call with another map.
      return [{ path: record.variant.signature.parameters[index]!.name, expected, actual: valueAt(record, index) }];
    }
  });
}
