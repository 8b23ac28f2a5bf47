/** The messages between `ebpftest vm` and its guest. native/relay.h is the other end. */
import type { Duplex } from 'node:stream';
import { Reader } from './archive/reader.js';

export const KIND = {
  stdin: 0,
  stdout: 1,
  stderr: 2,
  booted: 3,
  started: 4,
  notStarted: 5,
  exited: 6,
  wantInput: 7,
  signal: 8,
  resize: 9,
  close: 10,
} as const;

export const LARGEST_BODY = 65536;

export interface Message {
  kind: number;
  value: number;
  body: Buffer;
}

export function send(port: Duplex, kind: number, content: number | Buffer): void {
  const header = Buffer.alloc(8);
  header.writeUInt32LE(kind);
  header.writeUInt32LE(typeof content === 'number' ? content : content.length, 4);
  port.write(typeof content === 'number' ? header : Buffer.concat([header, content]));
}

/** The guest's messages, until it is gone or stops making sense. */
export async function* receive(port: Duplex): AsyncGenerator<Message> {
  const reader = new Reader(port);
  try {
    for (;;) {
      const header = await reader.read(8);
      const [kind, value] = [header.readUInt32LE(), header.readUInt32LE(4)];
      const size = kind <= KIND.stderr ? value : 0;
      if (kind > KIND.close || size > LARGEST_BODY) return;
      yield { kind, value, body: await reader.read(size) };
    }
  } catch {
    // Why it ended shows in how qemu did, and on the console.
  }
}
