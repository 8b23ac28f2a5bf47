/** Makes a failure as small and as ordinary as it can be while it still fails. */
import { concat, copyOf, isBytes, sameBytes } from '../support/bytes.js';
import { withHeaders } from './layers.js';
import { layoutOf, mended, setField } from './layout.js';
import type { FieldPlace } from './layout.js';
import { failureOf } from './target.js';
import type { Failure, FuzzTarget } from './target.js';

/** A short part of `items`, in their order, of which `holds` is true. It is taken to hold of them all. */
export function shortestPart<T>(items: readonly T[], holds: (part: readonly T[]) => boolean): readonly T[] {
  let part = items;
  for (let size = part.length; size >= 1; size = size > 1 ? Math.ceil(size / 2) : 0) {
    for (let at = 0; at < part.length;) {
      const rest = part.toSpliced(at, size);
      if (holds(rest)) part = rest;
      else at += size;
    }
  }
  return part;
}

/** Gives the packet changed, or `undefined` where the change does not apply to it. */
type Edit = (packet: Uint8Array) => Uint8Array | undefined;

const without =
  (at: number, size: number): Edit =>
  (packet) =>
    concat([packet.subarray(0, at), packet.subarray(at + size)]);

/** Options that cannot be told apart are bytes, and go four at a time. */
const withoutOption = (options: unknown, index: number): unknown =>
  isBytes(options) ? without(4 * index, 4)(options) : (options as unknown[]).toSpliced(index, 1);

/** For a byte that counts what follows it, in `unit`s, as in an option or a label. */
const withCount =
  (at: number, count: number, unit: number): Edit =>
  (packet) => {
    const size = ((packet[at] ?? 0) - count) * unit;
    return size > 0 && at + size < packet.length ? without(at + 1, size)(packet)!.with(at, count) : undefined;
  };

/** No count is looked for past this offset. */
const LAST_COUNT = 256;

/** The edits that make a packet shorter, boldest first. */
function* shortenings(packet: Uint8Array): Generator<Edit> {
  const { boundaries } = layoutOf(packet);
  const count = boundaries.length - 1;
  for (let size = count - 1; size >= 1; size--) {
    for (let at = 1; at + size <= count; at++)
      yield (bytes) => withHeaders(bytes, (headers) => void headers.splice(at, size));
  }
  for (let at = 1; at < count; at++) {
    for (let option = -1; option < 4; option++) {
      yield (bytes) =>
        withHeaders(bytes, (headers) => {
          const header = headers[at];
          if (header?.options) header.options = option < 0 ? [] : withoutOption(header.options, option);
        });
    }
  }
  for (const length of boundaries) yield without(length, Infinity);
  for (let size = 2 ** Math.floor(Math.log2(packet.length)); size >= 1; size /= 2)
    yield without(packet.length - size, size);
  const payload = boundaries.at(-1)!;
  for (let size = 256; size >= 1; size /= 2) {
    if (packet.length - payload <= size * 32)
      for (let at = payload; at + size < packet.length; at += size) yield without(at, size);
  }
  for (let at = boundaries[1] ?? 0; at < Math.min(packet.length, LAST_COUNT); at++)
    yield* [withCount(at, 0, 8), withCount(at, 1, 1), withCount(at, 2, 1)];
}

function toDefault(place: FieldPlace): Edit {
  const { field, position, bits } = place;
  return (packet) => {
    if (position + bits > packet.length * 8) return undefined;
    const bytes = copyOf(packet);
    const value = field.encode(field.initial, '');
    if (typeof value === 'number') setField(bytes, place, value);
    else if (value.length * 8 === bits) bytes.set(value, position / 8);
    else bytes.fill(0, position / 8, (position + bits) / 8);
    return bytes;
  };
}

/** The edits that give a field its default or make payload zero, so that what is left stands out. */
function* simplifications(packet: Uint8Array): Generator<Edit> {
  const { fields, boundaries } = layoutOf(packet);
  for (const place of fields) if (!place.field.measure && !place.field.infer) yield toDefault(place);
  const payload = boundaries.at(-1)!;
  for (let size = 2048; size >= 1; size /= 2) {
    if (packet.length - payload > size * 64 || size >= 2 * (packet.length - payload)) continue;
    for (let at = payload; at < packet.length; at += size) yield (bytes) => copyOf(bytes).fill(0, at, at + size);
  }
}

/** A failure that takes hundreds of packets would otherwise be worked on for minutes. */
const MAX_RUNS = 100_000;

/** A packet that is cut short may make the check stumble, with a `TypeError`, and that is not the failure that was found. */
function kindOf(error: unknown): string {
  const { name, code } = Object(error) as { name?: unknown; code?: unknown };
  return [name, code].filter((part) => typeof part === 'string').join();
}

class Shrinker {
  best: Failure;
  readonly #target: FuzzTarget;
  readonly #admit: Edit;
  #runs = 0;

  constructor(target: FuzzTarget, failure: Failure, admit: Edit) {
    this.best = failure;
    this.#target = target;
    this.#admit = admit;
  }

  dropPackets(): void {
    const last = this.best.packets.at(-1)!;
    shortestPart(this.best.packets.slice(0, -1), (before) => this.#fails([...before, last]));
  }

  shorten(index: number): void {
    for (let progress = true; progress && index < this.best.packets.length;) {
      const size = this.best.packets[index]!.length;
      progress = false;
      for (const edit of shortenings(this.best.packets[index]!))
        if ((progress = this.#tryEdit(index, edit, (changed) => changed.length < size))) break;
    }
  }

  simplify(index: number): void {
    if (index >= this.best.packets.length) return;
    for (const edit of [...simplifications(this.best.packets[index]!), mended]) this.#tryEdit(index, edit, () => true);
  }

  /** On one packet, and else on all, since packets of one flow must stay alike. Mended, and else as it comes. */
  #tryEdit(index: number, edit: Edit, isBetter: (changed: Uint8Array) => boolean): boolean {
    const { packets } = this.best;
    const old = packets[index];
    const raw = old && edit(old);
    if (!raw || sameBytes(raw, old)) return false;
    for (const onAll of packets.length > 1 ? [false, true] : [false]) {
      for (const finish of [mended, copyOf]) {
        const changed = packets.map((packet, i) => {
          const edited = i === index ? raw : onAll && edit(packet);
          return (edited && this.#admit(finish(edited))) || packet;
        });
        const grows = changed.some((packet, i) => packet.length > packets[i]!.length);
        if (!grows && !sameBytes(changed[index]!, old) && isBetter(changed[index]!) && this.#fails(changed))
          return true;
      }
    }
    return false;
  }

  #fails(packets: readonly Uint8Array[]): boolean {
    const failure = (this.#runs += packets.length) <= MAX_RUNS ? failureOf(this.#target, packets) : undefined;
    if (!failure || kindOf(failure.error) !== kindOf(this.best.error)) return false;
    this.best = failure;
    return true;
  }
}

/** Past this, only whole packets are taken out. */
const MAX_PACKETS_TO_EDIT = 16;

/** `admit` gives a packet as it may be run, or `undefined` if it may not. */
export function shrink(target: FuzzTarget, failure: Failure, admit: Edit): Failure {
  const shrinker = new Shrinker(target, failure, admit);
  shrinker.dropPackets();
  // A field that has its default may free a header to go, so there are two passes.
  for (let pass = 0; pass < 2 && shrinker.best.packets.length <= MAX_PACKETS_TO_EDIT; pass++) {
    for (const index of shrinker.best.packets.keys()) shrinker.shorten(index);
    for (const index of shrinker.best.packets.keys()) shrinker.simplify(index);
    shrinker.dropPackets();
  }
  return shrinker.best;
}
