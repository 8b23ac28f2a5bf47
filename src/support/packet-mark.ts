const frames = new WeakSet<object>();

/** Notes that these bytes are an Ethernet frame, so that snapshots show its layers. The array itself stays plain. */
export function markAsPacket(bytes: Uint8Array): Uint8Array {
  frames.add(bytes);
  return bytes;
}

export function isMarkedAsPacket(value: unknown): value is Uint8Array {
  return frames.has(value as object);
}
