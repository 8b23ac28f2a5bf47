/** Compares a recorded call with the arguments of an expectation. */
import { isDeepStrictEqual } from 'node:util';
import { structOf, unsigned } from '../object/ctype.js';
import type { CType } from '../object/ctype.js';
import { helperNumber } from '../rewrite/helpers/helpers.js';
import type { Capture } from '../rewrite/stubs/capture.js';
import type { StubVariant, Target } from '../rewrite/stubs/variant.js';
import { isBytes } from '../support/bytes.js';
import { EbpftestError, withErrorContext } from '../support/errors.js';
import { suggestion } from '../support/names.js';
import { acceptInteger, refuse } from '../values/accept.js';
import { checkComparable, differences, partialFields } from '../values/compare.js';
import type { Difference } from '../values/compare.js';
import { encode } from '../values/encode.js';
import { MadeUp } from '../values/made-up.js';
import { decodeText } from '../values/text.js';
import { ANY, isMatcher, isRecord } from '../values/value.js';
import { followedIn, wordAt } from './log.js';
import type { LogRecord } from './log.js';
import { bytesAt, isBoxed, unbox, valueAt } from './recorded.js';

const matchesObjects = (expected: unknown): boolean => isMatcher(expected) && String(expected).startsWith('Object');

/** What to compare a pointee's bytes as, and with. A matcher of objects is held against a scalar's `{ value }`. */
function pointeePattern(type: CType, expected: unknown): [type: CType, pattern: unknown] {
  if (isBoxed(type) && matchesObjects(expected)) return [structOf('box', type.size, { value: [0, type] }), expected];
  return [type, unbox(type, expected)];
}

/** A pattern for a struct as a plain object, if it can be one. What `objectContaining` leaves out becomes `ANY`. */
function fieldsOf(type: CType, expected: unknown): Record<string, unknown> | undefined {
  if (type.kind !== 'struct' || !isRecord(expected)) return undefined;
  if (!isMatcher(expected)) return expected;
  const partial = partialFields(expected);
  return partial && { ...Object.fromEntries(type.members.map(({ name }) => [name, ANY])), ...partial };
}

/** Splits off `data`, the packet, which is recorded beside the context's fields. */
function splitContext(capture: Capture & { as: 'context' }, expected: unknown): [fields: unknown, packet: unknown] {
  const given = capture.packet && fieldsOf(capture.type, expected);
  if (!given) return [expected, undefined];
  const { data, ...fields } = given;
  return [fields, data];
}

/** What a value that has no C type of its own must equal. */
function plainPattern(capture: Capture, expected: unknown, path: string): unknown {
  if (isMatcher(expected)) return expected;
  if (capture.as === 'address') return acceptInteger(unsigned(8), expected, path) || null;
  if (capture.as === 'function')
    return capture.names.includes(expected as string) || helperNumber(String(expected))
      ? expected
      : refuse(
          path,
          expected,
          `is no function that can be passed here. ${suggestion(String(expected), capture.names)}`,
        );
  if (capture.as === 'map') {
    const name = isRecord(expected) ? expected.name : expected;
    return typeof name === 'string' ? name : refuse(path, expected, "is not a map or a map's name.");
  }
  if (typeof expected === 'string' && capture.as !== 'context') return expected;
  if (capture.as !== 'string' && (isBytes(expected) || Array.isArray(expected))) return Uint8Array.from(expected);
  return refuse(path, expected, `is not a ${capture.as === 'string' ? 'string' : 'Uint8Array'}.`);
}

function plainDifferences(pattern: unknown, actual: unknown, path: string): Difference[] {
  const seen = typeof pattern === 'string' && isBytes(actual) ? decodeText(actual) : actual;
  const same = isMatcher(pattern) ? pattern.asymmetricMatch(seen) : isDeepStrictEqual(pattern, seen);
  return same ? [] : [{ path, expected: pattern, actual: seen }];
}

/** Takes the part at `path` out of a struct's pattern, unless it speaks of the pointer there and not of its pointee. */
function splitMember(
  type: CType,
  expected: unknown,
  [name, ...deeper]: readonly string[],
): [rest: unknown, member: unknown] {
  const fields = fieldsOf(type, expected);
  const given = fields?.[name!];
  if (type.kind !== 'struct' || given === undefined || given === null) return [expected, ANY];
  const member = type.members.find((one) => one.name === name)!;
  if (deeper.length === 0 && (typeof given === 'bigint' || given instanceof MadeUp)) return [expected, ANY];
  const [rest, taken] = deeper.length > 0 ? splitMember(member.type, given, deeper) : [ANY, given];
  return [{ ...fields, [name!]: rest }, taken];
}

/** A pattern for the struct's own bytes, and one for each of its followed pointers. */
function splitFollowed(capture: Capture, expected: unknown): [own: unknown, members: unknown[]] {
  const members = followedIn(capture).map(({ path }) => {
    const [rest, member] = splitMember((capture as { type: CType }).type, expected, path);
    expected = rest;
    return member;
  });
  return [expected, members];
}

function argumentDifferences(record: LogRecord, index: number, expected: unknown): Difference[] {
  if (expected === ANY) return [];
  const members = record.members?.[index];
  if (!members || !bytesAt(record, index)) return ownDifferences(record, index, expected);
  const { name, capture } = record.variant.signature.parameters[index]!;
  // Only the recorded value has the pointees in place of the pointers.
  if (isMatcher(expected) && !partialFields(expected)) return plainDifferences(expected, valueAt(record, index), name);
  const [own, patterns] = splitFollowed(capture, expected);
  return [
    ...ownDifferences(record, index, own),
    ...members.flatMap((member, i) => argumentDifferences(member, 0, patterns[i])),
  ];
}

function ownDifferences(record: LogRecord, index: number, expected: unknown): Difference[] {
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

/** Throws if no value that is recorded in this way could ever match. */
function checkArgument(capture: Capture, given: unknown, name: string): void {
  const isAddress = given === null || given instanceof MadeUp;
  if (given === ANY || (isAddress && capture.as !== 'scalar' && capture.as !== 'copy')) return;
  const followed = followedIn(capture);
  if (followed.length > 0 && isMatcher(given) && !partialFields(given)) return;
  const [expected, members] = splitFollowed(capture, given);
  followed.forEach((member, i) => checkArgument(member.capture, members[i], [name, ...member.path].join('.')));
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
}

function checkArguments({ signature }: StubVariant, args: readonly unknown[]): void {
  signature.parameters.forEach(({ name, capture }, index) => checkArgument(capture, args[index], name));
}

/** Throws what `check` throws for the first variant, if it throws for all of them. */
function checkForSome(variants: readonly StubVariant[], check: (variant: StubVariant) => void): void {
  const refusals = variants.flatMap((variant) => {
    try {
      check(variant);
      return [];
    } catch (error) {
      return [error];
    }
  });
  if (refusals.length > 0 && refusals.length === variants.length) throw refusals[0];
}

/** Throws if no call of the target could ever have these arguments. `method` is what the test gave them to. */
export function checkExpectedArguments(
  { name, prototype }: Target,
  variants: readonly StubVariant[],
  args: readonly unknown[],
  method = 'expect',
): void {
  const names = prototype.parameters.map((parameter) => parameter.name);
  if (args.length !== names.length) {
    const takes = `${names.length} argument${names.length === 1 ? '' : 's'}`;
    throw new EbpftestError(
      'ERR_ARGUMENT',
      `${name}(${names.join(', ')}) takes ${takes}, but ${method}() was given ${args.length}. ANY matches any argument.`,
    );
  }
  checkForSome(variants, (variant) => withErrorContext(`Cannot expect ${name}()`, () => checkArguments(variant, args)));
}

/** Whether a pointer's value is given as the pointer itself, and not as what it points to. */
const isAddressOf = (capture: Capture, value: unknown): boolean =>
  capture.as !== 'scalar' &&
  capture.as !== 'copy' &&
  (value === null ||
    value instanceof MadeUp ||
    ((typeof value === 'bigint' || typeof value === 'number') && !('type' in capture && isBoxed(capture.type))));

function addressOf(value: unknown): unknown {
  if (value instanceof MadeUp) return value.locate();
  return typeof value === 'bigint' || Number.isInteger(value)
    ? BigInt.asUintN(64, BigInt(value as number)) || null
    : value;
}

/** Throws if no call of the target could ever have this result. */
export function checkExpectedResult(variants: readonly StubVariant[], expected: unknown): void {
  checkForSome(variants, ({ signature: { result }, target }) => {
    const path = `the result of ${target.name}()`;
    if (expected === ANY || isMatcher(expected) || isAddressOf(result, expected)) return;
    if (result.as === 'pointee') checkComparable(...pointeePattern(result.type, expected), path);
    else if ('type' in result) checkComparable(result.type, expected, path);
    else if (result.as !== 'nothing') plainPattern({ as: 'buffer', writable: false, size: 0 }, expected, path);
    else if (expected !== undefined) refuse(path, expected, 'cannot be returned: it is void.');
  });
}

/** `actual` is a call's result as the test gave it, or as it was recorded. */
export function resultDifferences(
  { signature: { result } }: StubVariant,
  actual: unknown,
  expected: unknown,
): Difference[] {
  const path = 'result';
  if (expected === ANY) return [];
  if (isAddressOf(result, actual) || isAddressOf(result, expected))
    return plainDifferences(addressOf(expected), addressOf(actual), path);
  if (!('type' in result) || actual === undefined) return plainDifferences(expected, actual, path);
  try {
    const pointed = result.as === 'pointee';
    const [type, pattern] = pointed ? pointeePattern(result.type, expected) : [result.type, expected];
    return differences(type, encode(result.type, pointed ? unbox(result.type, actual) : actual, path), pattern, path);
  } catch (error) {
    if (!(error instanceof EbpftestError)) throw error;
    // One of the two was meant for another variant, or holds what a pointer inside it points to.
    return plainDifferences(expected, actual, path);
  }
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
