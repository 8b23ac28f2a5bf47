/** Asks a `mockImplementation` about one call, and turns its result and its changes to the arguments into an answer. */
import { isDeepStrictEqual } from 'node:util';
import { forEachLeaf } from '../object/ctype.js';
import { isBytes, viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { isRecord } from '../values/value.js';
import { Answer, checkAnswerable } from './answer.js';
import type { LogRecord } from './log.js';
import { argumentsOf, bytesAt, captureAt } from './recorded.js';
import { encodeAnswer, outputWriteOf, outputWritesOf, resultOf } from './encoded-answer.js';
import { placeWithin } from './pointees.js';
import type { AnsweredCall, Pointee } from './pointees.js';
import type { RunPacket } from './run-packet.js';

export type Implementation = (...args: never[]) => unknown;

/** A pointer that changes by less than this is taken to have moved within its packet or buffer. */
const LONGEST_MOVE = 0xffffn;

/** `after`, with only what differs from `before`. */
function changesIn(before: unknown, after: unknown): unknown {
  if (Array.isArray(before) && Array.isArray(after)) {
    const items = after.map((item, index) => changesIn(before[index], item));
    return items.some((item) => item !== undefined) ? items : undefined;
  }
  if (isRecord(before) && isRecord(after)) {
    const fields = Object.entries(after).map(([name, field]) => [name, changesIn(before[name], field)] as const);
    const changed = fields.filter(([, field]) => field !== undefined);
    return changed.length > 0 ? Object.fromEntries(changed) : undefined;
  }
  return isDeepStrictEqual(before, after) ? undefined : after;
}

/** What `sets()` gave for a parameter, with the implementation's changes on top. */
function overlay(under: Pointee | undefined, over: Pointee): Pointee {
  if (!under) return over;
  if (under.bytes.length !== over.bytes.length) {
    throw new EbpftestError(
      'ERR_ANSWER',
      'An implementation cannot change a value that sets() writes several of. Use one or the other.',
    );
  }
  return {
    bytes: over.bytes.map((byte, i) => (byte & over.mask[i]!) | (under.bytes[i]! & ~over.mask[i]!)),
    mask: over.mask.map((bits, i) => bits | under.mask[i]!),
    moves: [],
    pointers: [...new Map([...under.pointers.filter(([offset]) => !over.mask[offset]), ...over.pointers])],
  };
}

export class ImplementationCaller {
  /** By variant and parameter: all bits that any call has changed so far. */
  readonly #changed = new Map<string, Uint8Array>();

  ask(
    implementation: Implementation,
    record: LogRecord,
    sets: Readonly<Record<string, unknown>>,
    packet: RunPacket,
  ): Answer {
    const { variant } = record;
    checkAnswerable(variant);
    const [before, args] = [argumentsOf(record), argumentsOf(record)];
    const given = implementation(...(args as never[]));
    if (typeof (given as PromiseLike<unknown> | undefined)?.then === 'function') {
      throw new EbpftestError(
        'ERR_ANSWER',
        `The implementation of ${variant.target.name}() gave a promise. A BPF program cannot wait for one.`,
      );
    }
    const context = args.find((_, index) => captureAt(record, index).as === 'context');
    const recorded = isRecord(context) && isBytes(context.data) ? context.data : undefined;
    const call: AnsweredCall = {
      variant,
      args,
      placeInPacket: (bytes) => (recorded && placeWithin(recorded, bytes)) ?? packet.placeOf(bytes),
    };
    const result = variant.signature.result.as === 'nothing' ? undefined : given;
    const writes = new Map(outputWritesOf(call, sets).map((write) => [write.parameter, write]));
    args.forEach((after, parameter) => {
      const { as } = captureAt(record, parameter);
      const changes = as === 'copy' || as === 'scalar' ? undefined : changesIn(before[parameter], after);
      if (changes === undefined) return;
      // An argument that was changed in place is no pointer to itself.
      const edit = outputWriteOf({ ...call, args: args.with(parameter, null) }, parameter, changes);
      const pointee =
        edit.pointee && this.#widen(record, parameter, overlay(writes.get(parameter)?.pointee, edit.pointee));
      writes.set(parameter, pointee ? { parameter, pointee } : edit);
    });
    const encoded = encodeAnswer(resultOf(call, result), [...writes.values()]);
    return new Answer(result, (other) => (other.variant.key === variant.key ? encoded : undefined));
  }

  /**
   * Each new set of written fields costs a load. Since the present bytes are known here, the write also covers all
   * that earlier calls changed, and so the set soon stops growing.
   */
  #widen(record: LogRecord, parameter: number, pointee: Pointee): Pointee {
    const capture = captureAt(record, parameter);
    if (!('type' in capture)) return pointee;
    const old = bytesAt(record, parameter)!;
    const own = Uint8Array.from(pointee.mask);
    const bytes = old.map((byte, i) => (byte & ~own[i]!) | (pointee.bytes[i]! & own[i]!));
    const pointers: number[] = [];
    forEachLeaf(capture.type, ({ type, offset }) => type.kind === 'pointer' && pointers.push(offset));

    const moves = pointers.flatMap((offset) => {
      const [from, to] = [old, bytes].map((side) => viewOf(side).getBigUint64(offset, true)) as [bigint, bigint];
      if (from === to || from === 0n || to - from > LONGEST_MOVE || from - to > LONGEST_MOVE) return [];
      own.fill(0, offset, offset + 8);
      return [[offset, Number(to - from)] as const];
    });
    const key = `${record.variant.key}${parameter}`;
    const mask = own.map((bits, i) => bits | (this.#changed.get(key)?.[i] ?? 0));
    this.#changed.set(
      key,
      pointers.reduce((lasting, offset) => lasting.fill(0, offset, offset + 8), Uint8Array.from(mask)),
    );
    return { bytes: bytes.map((byte, i) => byte & mask[i]!), mask, moves, pointers: pointee.pointers };
  }
}
