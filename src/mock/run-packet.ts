/** The packet that a run was given, so that an answer can point into it with a `subarray()`. */
import { isBytes } from '../support/bytes.js';
import { snapshotOf } from '../values/snapshot.js';
import { placeWithin } from './pointees.js';
import type { Place } from './pointees.js';

/** By copy: the bytes that the test gave. */
const originals = new WeakMap<Uint8Array, Uint8Array>();

function noteOriginals(given: unknown, copy: unknown): void {
  if (given === copy || typeof copy !== 'object' || copy === null) return;
  if (isBytes(copy)) return void originals.set(copy, given as Uint8Array);
  for (const [name, field] of Object.entries(copy)) noteOriginals((given as Record<string, unknown>)[name], field);
}

/** A copy of a value for an answer. Bytes in it can still be found in the packet that they were a view of. */
export function snapshotOfAnswer<T>(value: T): T {
  const copy = snapshotOf(value);
  noteOriginals(value, copy);
  return copy;
}

export class RunPacket {
  /** Missing between runs, and in a run that was given none. */
  bytes: Uint8Array | undefined;
  /** Some answer has been looked for in it, so the answers may differ for another packet. */
  matters = false;

  placeOf(part: Uint8Array): Place | undefined {
    this.matters = true;
    return this.bytes && placeWithin(this.bytes, originals.get(part) ?? part);
  }
}
