/**
 * Where made-up structs and strings stand. A program may keep an address in a map from one run to the next, so nothing
 * moves or is used again while any collection is open.
 */
import { locatedMemory } from '../../../kernel/addresses.js';
import type { Addresses, LocatedMemory } from '../../../kernel/addresses.js';
import { perThread } from '../../../kernel/per-thread.js';
import { REACH } from '../../../rewrite/stand-in/context-memory.js';
import type { WritableRegion } from '../../../rewrite/stand-in/context-memory.js';
import { alignUp } from '../../../support/bytes.js';
import { EbpftestError } from '../../../support/errors.js';
import type { Margins } from './margins.js';

const CHUNK_SIZE = 4 << 20;
const MOST_CHUNKS = 256;
/** A program that writes to made-up memory has the descriptors of so many chunks in its code. */
const WRITABLE_CHUNKS = 4;
/** As the kernel's allocator aligns the largest of its structs. Programs use the low bits of some pointers as flags. */
const ALIGNMENT = 64;
/** Margins from this size on would soon use up the writable chunks. Those of a `list_head` or a `cpumask` are. */
const WIDE = 32 << 10;

export const MAX_BLOCK = CHUNK_SIZE - ALIGNMENT;

export interface Allocation {
  readonly addresses: Addresses;
  /** `valid` ends when the block is freed. A block that is `kept` never is. */
  readonly lease: { valid: boolean; kept?: boolean };
  read(offset: number, length: number): Uint8Array;
  /** With a mask, only its bits are written. */
  write(offset: number, bytes: Uint8Array, mask?: Uint8Array): void;
}

/** A list of the test's own writes. The heap holds only its end, so it is as long as a snapshot needs. */
interface Writes {
  next?: Writes & { redo(): void };
}

interface Area {
  readonly chunks: LocatedMemory[];
  /** Offsets, counted across all chunks. What lies below `kept` is never freed. */
  used: number;
  kept: number;
  /** So many chunks stay open, even when they are empty. */
  pinned: number;
}

interface Heap {
  readonly areas: readonly [usual: Area, wide: Area];
  lease: Allocation['lease'];
  holders: number;
  lastWrite: Writes;
}

const newArea = (): Area => ({ chunks: [], used: 0, kept: 0, pinned: 0 });
const ownHeap = perThread('heap', (): Heap => ({
  areas: [newArea(), newArea()],
  lease: { valid: true },
  holders: 0,
  lastWrite: {},
}));

/** A read that leaves a chunk would fail as a whole, so each has unused room at both ends. */
const chunkOf = ({ chunks }: Area, index: number): LocatedMemory =>
  (chunks[index] ??= locatedMemory(CHUNK_SIZE + 3 * REACH));

export function merge(into: Uint8Array, from: Uint8Array, mask: Uint8Array): Uint8Array {
  mask.forEach((bits, i) => (into[i] = (into[i]! & ~bits) | (from[i]! & bits)));
  return into;
}

/** The block is zero, and so are its margins. */
export function allocate(size: number, margins: Margins): Allocation {
  const heap = ownHeap();
  const { areas, lease } = heap;
  const area = areas[margins.before + margins.after < WIDE ? 0 : 1];
  // A piece that nearly fills a chunk gets the rest of it.
  const before = Math.min(alignUp(margins.before, ALIGNMENT), CHUNK_SIZE - alignUp(size, ALIGNMENT));
  const length = Math.min(before + alignUp(size + margins.after, ALIGNMENT), CHUNK_SIZE);
  const start = (area.used % CHUNK_SIZE) + length > CHUNK_SIZE ? alignUp(area.used, CHUNK_SIZE) : area.used;
  const index = Math.floor(start / CHUNK_SIZE);
  if (index >= MOST_CHUNKS) {
    throw new EbpftestError(
      'ERR_LIMIT',
      'Made-up memory has grown to 1 GiB. Make each kernelStruct() once and change it with set(), or close all collections, which frees it.',
    );
  }
  const { memory, addresses } = chunkOf(area, index);
  const at = REACH + (start % CHUNK_SIZE) + before;
  area.used = start + length;
  const read: Allocation['read'] = (offset, length) => memory.read(at + offset, new Uint8Array(length));
  return {
    addresses: { kernel: addresses.kernel + BigInt(at), user: addresses.user + BigInt(at) },
    lease,
    read,
    write(offset, bytes, mask) {
      const own = area.pinned > 0 ? bytes.slice() : bytes;
      const redo = (): void => memory.write(at + offset, mask ? merge(read(offset, own.length), own, mask) : own);
      redo();
      if (area.pinned > 0) {
        const write: Writes['next'] = { redo };
        heap.lastWrite.next = write;
        heap.lastWrite = write;
      }
    },
  };
}

/** The memory to which a stand-in can write: what was made first. */
export function writableRegions(): WritableRegion[] {
  const [area] = ownHeap().areas;
  area.pinned = WRITABLE_CHUNKS;
  return Array.from({ length: WRITABLE_CHUNKS }, (_, index) => {
    const { memory, addresses } = chunkOf(area, index);
    return { fd: memory.fd, address: addresses.kernel + BigInt(REACH), size: CHUNK_SIZE };
  });
}

/** The result undoes what programs have written since, and keeps what the test has. It is free until a program can write. */
export function snapshotHeap(): () => void {
  const { areas, lastWrite } = ownHeap();
  const [area] = areas;
  const chunks = area.chunks.slice(0, area.pinned);
  const usedOf = (index: number): number => Math.min(Math.max(area.used - index * CHUNK_SIZE, 0), CHUNK_SIZE);
  const saved = chunks.map(({ memory }, index) => memory.read(REACH, new Uint8Array(usedOf(index))));
  return () => {
    chunks.forEach(({ memory }, index) => memory.write(REACH, Buffer.concat([saved[index]!], usedOf(index))));
    for (let write = lastWrite.next; write; write = write.next) write.redo();
  };
}

/** Never frees what exists now. A test that has read an address may use it at any later time. */
export function keepAll(): void {
  const heap = ownHeap();
  heap.lease.kept = true;
  heap.lease = { valid: true };
  for (const area of heap.areas) area.kept = area.used;
}

function free(area: Area): void {
  const { chunks, used, kept, pinned } = area;
  for (const { memory } of chunks.splice(Math.max(pinned, Math.floor(kept / CHUNK_SIZE) + 1))) memory.close();
  chunks.forEach(({ memory }, index) => {
    const [from, to] = [Math.max(kept - index * CHUNK_SIZE, 0), Math.min(used - index * CHUNK_SIZE, CHUNK_SIZE)];
    if (from < to) memory.write(REACH + from, new Uint8Array(to - from));
  });
  area.used = kept;
}

/** Keeps all blocks in place until the result is called. */
export function holdHeap(): () => void {
  const heap = ownHeap();
  heap.holders++;
  return () => {
    if (--heap.holders > 0 || heap.areas.every(({ used, kept }) => used === kept)) return;
    heap.areas.forEach(free);
    heap.lease.valid = false;
    heap.lease = { valid: true };
  };
}
