/** Compares bytes with what a test expects, by their C type. */
import { isDeepStrictEqual } from 'node:util';
import { isByteArray, isText } from '../object/ctype.js';
import type { ArrayType, CType, Member, StructType } from '../object/ctype.js';
import { copyOf, isBytes, viewOf } from '../support/bytes.js';
import { acceptFields, acceptInteger, acceptItems, acceptWhole, asInteger } from './accept.js';
import { decode, memberDecoder } from './decode.js';
import { encode } from './encode.js';
import { formatValue } from './format.js';
import { readInteger, writeInteger } from './integer.js';
import { hasBytesAfterNul } from './text-bytes.js';
import { ANY, isMatcher, isRecord } from './value.js';
import type { Matcher } from './value.js';

export interface Difference {
  path: string;
  expected: unknown;
  actual: unknown;
}

type Place = Omit<Member, 'name'>;

/** The fields of an `expect.objectContaining`. We compare them ourselves, so that `4` equals `4n` in there too. */
export function partialFields(matcher: Matcher, kind = 'ObjectContaining'): Record<string, unknown> | undefined {
  const { sample } = matcher as { sample?: unknown };
  return String(matcher) === kind && isRecord(sample) ? sample : undefined;
}

/** One comparison of bytes with what a test wrote. */
class Comparison {
  readonly differences: Difference[] = [];
  readonly #bytes: Uint8Array;
  readonly #view: DataView;
  /** A copy of the bytes, in which each compared field is set to zero. An omitted field must be zero in here. */
  readonly #rest: Uint8Array;
  readonly #omitted: [Place, string][] = [];

  readonly #asksMatchers: boolean;

  constructor(bytes: Uint8Array, asksMatchers: boolean) {
    this.#asksMatchers = asksMatchers;
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
    this.#rest = copyOf(bytes);
  }

  compare(place: Place, expected: unknown, path: string): void {
    const { type, offset, bits } = place;
    const matchesFields = isMatcher(expected) && type.kind === 'struct';
    const partial = matchesFields && partialFields(expected);
    const excluded = matchesFields && partialFields(expected, 'ObjectNotContaining');
    const integer = asInteger(type);
    if (partial) {
      this.#compareFields(type as StructType, offset, partial, path, true);
    } else if (excluded) {
      const trial = new Comparison(this.#bytes, this.#asksMatchers);
      trial.#compareFields(type as StructType, offset, excluded, path, true);
      trial.compareOmitted();
      if (trial.differences.length === 0) this.#differ(place, expected, path);
      this.#cover(place);
    } else if (isMatcher(expected)) {
      if (expected !== ANY && !this.#satisfies(place, expected, path)) this.#differ(place, expected, path);
      this.#cover(place);
    } else if (type.kind === 'float' || (!bits && acceptWhole(type, expected, path))) {
      this.#compareWhole(place, expected, path);
    } else if (integer) {
      const actual = readInteger(this.#view, offset, integer, bits);
      const wanted = acceptInteger(integer, expected, path, bits);
      if (wanted !== (integer.bool && actual ? 1n : actual)) this.#differ(place, expected, path);
      this.#cover(place);
    } else if (type.kind === 'struct') {
      this.#compareFields(type, offset, expected, path, false);
    } else if (type.kind === 'array') {
      this.#compareItems(type, offset, expected, path);
    } else {
      this.#compareWhole(place, expected, path);
    }
  }

  /** To be called last, since the bytes of an omitted member of a union may be given through another member. */
  compareOmitted(): void {
    for (const [place, path] of this.#omitted) this.#expectZero(place, path);
  }

  /** Matchers that hold values of the type are judged here, so that `4` equals `4n` in those too. */
  #satisfies(place: Place, matcher: Matcher, path: string): boolean {
    const { sample, inverse = false } = matcher as { sample?: unknown; inverse?: boolean };
    const { type, offset } = place;
    const name = String(matcher);
    const options: unknown = /^(not\.)?toBeOneOf$/.test(name) && Array.isArray(sample) ? sample[0] : undefined;
    if (Array.isArray(options))
      return options.map((option) => this.#equals(place, option, path)).includes(true) !== inverse;
    if (/^Array(Not)?Containing$/.test(name) && Array.isArray(sample) && type.kind === 'array' && !isText(type)) {
      const { element, length } = type;
      const places = Array.from({ length }, (_, i) => ({ type: element, offset: offset + i * element.size }));
      return sample.every((item) => places.some((one) => this.#equals(one, item, `${path}[]`))) !== inverse;
    }
    return !this.#asksMatchers || matcher.asymmetricMatch(this.#read(place));
  }

  #equals(place: Place, expected: unknown, path: string): boolean {
    const trial = new Comparison(this.#bytes, this.#asksMatchers);
    trial.compare(place, expected, path);
    trial.compareOmitted();
    return trial.differences.length === 0;
  }

  #expectZero(place: Place, path: string): void {
    const { type, offset, bits } = place;
    const rest = this.#rest.subarray(offset, offset + type.size);
    const integer = asInteger(type);
    if (bits ? readInteger(viewOf(this.#rest), offset, integer!, bits) === 0n : rest.every((byte) => byte === 0))
      return;
    if (type.kind === 'struct') {
      for (const member of type.members)
        this.#expectZero({ ...member, offset: offset + member.offset }, `${path}.${member.name}`);
    } else if (type.kind === 'array' && !isText(type) && !isByteArray(type)) {
      const { element, length } = type;
      for (let i = 0; i < length; i++)
        this.#expectZero({ type: element, offset: offset + i * element.size }, `${path}[${i}]`);
    } else if (isText(type) && hasBytesAfterNul(rest)) {
      this.differences.push({ path, expected: '', actual: copyOf(this.#bytes.subarray(offset, offset + type.size)) });
      this.#cover(place);
    } else {
      this.#differ(place, memberDecoder(place)(viewOf(new Uint8Array(type.size + 1)), 0), path);
      this.#cover(place);
    }
  }

  #compareWhole(place: Place, expected: unknown, path: string): void {
    const { type, offset } = place;
    const wanted = encode(type, expected, path);
    const actual = this.#bytes.subarray(offset, offset + type.size);
    // What follows a string's NUL does not count, but every given byte does.
    const exact = isBytes(expected) || (typeof expected === 'string' && expected.includes('\0'));
    const same = exact
      ? Buffer.compare(wanted, actual) === 0
      : isDeepStrictEqual(decode(type, wanted), this.#read(place));
    if (!same) this.differences.push({ path, expected, actual: exact ? copyOf(actual) : this.#read(place) });
    this.#cover(place);
  }

  #compareFields(type: StructType, at: number, expected: unknown, path: string, partial: boolean): void {
    const given = new Map(acceptFields(type, expected, path));
    for (const member of type.members) {
      const place = { ...member, offset: at + member.offset };
      if (given.has(member)) this.compare(place, given.get(member), `${path}.${member.name}`);
      else if (partial) this.#cover(place);
      else this.#omitted.push([place, `${path}.${member.name}`]);
    }
  }

  #compareItems(type: ArrayType, at: number, expected: unknown, path: string): void {
    const items = acceptItems(type, expected, path);
    for (let i = 0; i < type.length; i++) {
      const place = { type: type.element, offset: at + i * type.element.size };
      if (items[i] !== undefined) this.compare(place, items[i], `${path}[${i}]`);
      else this.#omitted.push([place, `${path}[${i}]`]);
    }
  }

  #read(place: Place): unknown {
    return memberDecoder(place)(this.#view, place.offset);
  }

  #differ(place: Place, expected: unknown, path: string): void {
    this.differences.push({ path, expected, actual: this.#read(place) });
  }

  #cover({ type, offset, bits }: Place): void {
    if (bits) writeInteger(this.#rest, offset, asInteger(type)!, 0n, bits);
    else this.#rest.fill(0, offset, offset + type.size);
  }
}

/**
 * Where `bytes` differ from `expected`, in which omitted fields are zero and matchers may stand. Throws when `expected`
 * is no value of the type at all, so that a misspelt field cannot pass under `.not`.
 */
export function differences(type: CType, bytes: Uint8Array, expected: unknown, path: string): Difference[] {
  const comparison = new Comparison(bytes, true);
  comparison.compare({ type, offset: 0 }, expected, path);
  comparison.compareOmitted();
  return comparison.differences;
}

/** Throws as `differences` would, before there is anything to compare with. */
export function checkComparable(type: CType, expected: unknown, path: string): void {
  new Comparison(new Uint8Array(type.size), false).compare({ type, offset: 0 }, expected, path);
}

/** Pairs of `-` and `+` lines. */
export function formatDifferences(found: readonly Difference[], indent = ' '): string {
  const shown = found
    .slice(0, 20)
    .flatMap(({ path, expected, actual }) => [
      `-${indent}${path}: ${formatValue(expected)}`,
      `+${indent}${path}: ${formatValue(actual)}`,
    ]);
  return [...shown, ...(found.length > 20 ? [` ${indent}... and ${found.length - 20} more`] : [])].join('\n');
}
