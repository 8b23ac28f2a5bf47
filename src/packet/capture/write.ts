/** Writes packets as a pcap file. */
import { randomUUID } from 'node:crypto';
import { closeSync, openSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { isBytes } from '../../support/bytes.js';
import { chownToSudoUser } from '../../support/ownership.js';
import { MAX_PACKET_BYTES, count } from '../bytes.js';
import { CaptureError, fromCaller, shown } from '../errors.js';
import { LINKTYPE_ETHERNET } from './links.js';
import { FILE_HEADER_BYTES, NANOSECOND_MAGIC, RECORD_HEADER_BYTES } from './pcap.js';
import { NS_PER_SECOND } from './record.js';
import type { CapturedPacket } from './record.js';
import { UnreadableCapture, onDisk, capturePathOf } from './source.js';

/** An Ethernet frame, alone or as `readPcap` gives it. */
export type PacketToWrite = Uint8Array | (Pick<CapturedPacket, 'data'> & Partial<CapturedPacket>);

const BATCH_BYTES = 2 ** 20;
const END_OF_TIME = 2n ** 32n * NS_PER_SECOND;

function checked(item: unknown, n: number, nextTime: bigint): Required<Omit<CapturedPacket, 'truncated'>> {
  const given = (isBytes(item) ? { data: item } : Object(item)) as Record<string, unknown>;
  const refusal = (what: string, wanted: string, value: unknown): UnreadableCapture =>
    new UnreadableCapture(`${what} ${n} must be ${wanted}, but is ${shown(value)}.`);
  const { data, timestampNs = nextTime } = given;
  if (!isBytes(data)) throw refusal('packet', 'a Uint8Array, or an object with one as its data', item);
  const { originalLength = data.length } = given;
  if (data.length > MAX_PACKET_BYTES || originalLength === 0) {
    throw refusal('the size of packet', `from 1 to ${count(MAX_PACKET_BYTES, 'byte')}`, originalLength && data.length);
  }
  if (typeof timestampNs !== 'bigint' || timestampNs < 0n || timestampNs >= END_OF_TIME) {
    throw refusal('timestampNs of packet', 'a bigint between the years 1970 and 2106', timestampNs);
  }
  if (typeof originalLength !== 'number' || originalLength !== originalLength >>> 0 || originalLength < data.length) {
    throw refusal('originalLength of packet', `a 32-bit integer of at least ${data.length}`, originalLength);
  }
  return { data, timestampNs, originalLength };
}

function encode(packets: Iterable<unknown>, flush: (bytes: Uint8Array) => void): void {
  const batch = Buffer.alloc(BATCH_BYTES);
  batch.writeUInt32LE(NANOSECOND_MAGIC, 0);
  batch.writeUInt16LE(2, 4);
  batch.writeUInt16LE(4, 6);
  batch.writeUInt32LE(MAX_PACKET_BYTES, 16);
  batch.writeUInt32LE(LINKTYPE_ETHERNET, 20);
  let size = FILE_HEADER_BYTES;
  let n = 0;
  let nextTime = 0n;
  for (const item of packets) {
    const { data, timestampNs, originalLength } = checked(item, ++n, nextTime);
    nextTime = timestampNs + 1000n;
    if (size + RECORD_HEADER_BYTES + data.length > batch.length) {
      flush(batch.subarray(0, size));
      size = 0;
    }
    const words = [
      Number(timestampNs / NS_PER_SECOND),
      Number(timestampNs % NS_PER_SECOND),
      data.length,
      originalLength,
    ];
    for (const word of words) size = batch.writeUInt32LE(word, size);
    batch.set(data, size);
    size += data.length;
  }
  flush(batch.subarray(0, size));
}

/** Writes beside the file and renames, so that a failure keeps what was there, and a capture can be filtered in place. */
function replace(path: string, packets: Iterable<unknown>): void {
  const existing = onDisk(() => statSync(path, { throwIfNoEntry: false }));
  if (existing && !existing.isFile()) throw new UnreadableCapture('it is not a regular file.');
  const target = existing ? onDisk(() => realpathSync(path)) : path;
  const draft = join(dirname(target), `.ebpftest-${randomUUID()}`);
  const fd = onDisk(() => openSync(draft, 'wx', existing?.mode));
  try {
    try {
      // Each batch is a gzip member of its own; every reader joins them.
      encode(packets, (bytes) => onDisk(() => writeFileSync(fd, path.endsWith('.gz') ? gzipSync(bytes) : bytes)));
    } finally {
      closeSync(fd);
    }
    onDisk(() => chownToSudoUser(draft));
    onDisk(() => renameSync(draft, target));
  } finally {
    rmSync(draft, { force: true });
  }
}

/**
 * Writes Ethernet frames as a pcap file with nanosecond timestamps, gzipped if the name ends in `.gz`.
 * A packet without a timestamp comes a microsecond after the one before, and the first at zero.
 */
export function writePcap(path: string | URL, packets: Iterable<PacketToWrite>): void {
  fromCaller(writePcap, () => {
    const file = capturePathOf(path);
    try {
      if (typeof packets !== 'object' || isBytes(packets) || typeof packets?.[Symbol.iterator] !== 'function') {
        throw new UnreadableCapture(`the packets must be a list, such as [packet], but are ${shown(packets)}.`);
      }
      replace(file, packets);
    } catch (error) {
      throw error instanceof UnreadableCapture
        ? new CaptureError(`Cannot write ${file}: ${error.message}`, { cause: error.cause })
        : error;
    }
  });
}
