import { Adopter } from './adopter.js';

class Marked extends Adopter {
  readonly #packet = true;

  static has(value: object): boolean {
    return #packet in value && value.#packet;
  }
}

/** Notes that these new bytes are an Ethernet frame, so that snapshots show its layers. The array itself stays plain. */
export function markAsPacket(bytes: Uint8Array): Uint8Array {
  new Marked(bytes);
  return bytes;
}

export function isMarkedAsPacket(value: unknown): value is Uint8Array {
  return typeof value === 'object' && value !== null && Marked.has(value);
}
