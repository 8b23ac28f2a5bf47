/** Asks a `mockImplementation` about one call, and turns its result and its changes to the arguments into an answer. */
import { isDeepStrictEqual } from 'node:util';
import { forEachLeaf } from '../object/ctype.js';
import { toHex, viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { isRecord } from '../values/value.js';
import { Answer } from './answer.js';
import type { LogRecord } from './log.js';
import { argumentsOf, bytesAt, captureAt } from './recorded.js';
import { outputWriteOf, outputWritesOf, resultOf } from './encoded-answer.js';
import type { OutputWrite } from './encoded-answer.js';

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
function overlay(under: OutputWrite | undefined, over: OutputWrite): OutputWrite {
  if (!under?.write || !over.write || under.write.setsOutPointer || over.write.setsOutPointer) return over;
  if (under.bytes.length !== over.bytes.length) {
    throw new EbpftestError(
      'ERR_ANSWER',
      'An implementation cannot change a value that sets() writes several of. Use one or the other.',
    );
  }
  const [below, above] = [under, over].map(({ write }) => Buffer.from(write!.mask, 'hex')) as [Buffer, Buffer];
  const bytes = over.bytes.map((byte, i) => (byte & above[i]!) | (under.bytes[i]! & ~above[i]!));
  return { ...over, bytes, write: { ...over.write, mask: toHex(above.map((bits, i) => bits | below[i]!)) } };
}

export class ImplementationCaller {
  /** By variant and parameter: all bits that any call has changed so far. */
  readonly #changed = new Map<string, Uint8Array>();

  ask(implementation: Implementation, record: LogRecord, sets: Readonly<Record<string, unknown>>): Answer {
    const { variant } = record;
    const [before, args] = [argumentsOf(record), argumentsOf(record)];
    const given = implementation(...(args as never[]));
    if (typeof (given as PromiseLike<unknown> | undefined)?.then === 'function') {
      throw new EbpftestError(
        'ERR_ANSWER',
        `The implementation of ${variant.target.name}() gave a promise. A BPF program cannot wait for one.`,
      );
    }
    const result = variant.signature.result.as === 'nothing' ? undefined : given;
    const edits = args.flatMap((after, index) => {
      const { as } = captureAt(record, index);
      const changes = as === 'copy' || as === 'scalar' ? undefined : changesIn(before[index], after);
      return changes === undefined ? [] : [outputWriteOf(variant, index, changes)];
    });
    const parts = new Map(outputWritesOf(variant, sets).map((part) => [part.parameter, part]));
    for (const edit of edits) parts.set(edit.parameter, this.#widen(record, overlay(parts.get(edit.parameter), edit)));
    const encoded = { ...resultOf(variant, result), parts: [...parts.values()] };
    return new Answer(result, ({ key }) => (key === variant.key ? encoded : undefined));
  }

  /**
   * Each new set of written fields costs a load. Since the present bytes are known here, the part also rewrites all
   * that earlier calls changed, and so the set soon stops growing.
   */
  #widen(record: LogRecord, part: OutputWrite): OutputWrite {
    const { parameter, write } = part;
    const capture = captureAt(record, parameter);
    if (!write || write.setsOutPointer || !('type' in capture)) return part;
    const old = bytesAt(record, parameter)!;
    const own = Buffer.from(write.mask, 'hex');
    const bytes = old.map((byte, i) => (byte & ~own[i]!) | (part.bytes[i]! & own[i]!));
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
    return {
      parameter,
      bytes: bytes.map((byte, i) => byte & mask[i]!),
      write: { parameter, mask: toHex(mask), moves, setsOutPointer: false },
    };
  }
}
