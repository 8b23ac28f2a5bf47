/**
 * Where made-up structs and strings stand. A program may keep an address in a map from one run to the next, so nothing
 * moves or is used again while any collection is open.
 */
import { locatedMemory } from '../../../kernel/addresses.js';
import type { Addresses, LocatedMemory } from '../../../kernel/addresses.js';
import { perThread } from '../../../kernel/per-thread.js';
import { COPY_SIZE } from '../../../rewrite/stand-in/context-memory.js';
import { alignUp } from '../../../support/bytes.js';
import { EbpftestError } from '../../../support/errors.js';

const CHUNK_SIZE = 4 << 20;
const MOST_CHUNKS = 256;
/** As the kernel's allocator aligns the largest of its structs. Programs use the low bits of some pointers as flags. */
const ALIGNMENT = 64;

export const MAX_BLOCK = CHUNK_SIZE - ALIGNMENT;

export interface Allocation {
  readonly addresses: Addresses;
  /** `valid` ends when the block is freed. A block that is `kept` never is. */
  readonly lease: { valid: boolean; kept?: boolean };
  write(bytes: Uint8Array): void;
}

interface Heap {
  readonly chunks: LocatedMemory[];
  /** Offsets, counted across all chunks. What lies below `kept` is never freed. */
  used: number;
  kept: number;
  lease: Allocation['lease'];
  holders: number;
}

const ownHeap = perThread('heap', (): Heap => ({ chunks: [], used: 0, kept: 0, lease: { valid: true }, holders: 0 }));

/** The block is zero, and so are at least the eight bytes after it. */
export function allocate(size: number): Allocation {
  const heap = ownHeap();
  const { chunks, used, lease } = heap;
  const length = alignUp(size + 8, ALIGNMENT);
  const start = (used % CHUNK_SIZE) + length > CHUNK_SIZE ? alignUp(used, CHUNK_SIZE) : used;
  const [index, offset] = [Math.floor(start / CHUNK_SIZE), start % CHUNK_SIZE];
  if (index >= MOST_CHUNKS) {
    throw new EbpftestError(
      'ERR_LIMIT',
      'Made-up memory has grown to 1 GiB. Make each kernelStruct() once and change it with set(), or close all collections, which frees it.',
    );
  }
  // Programs read more than they need, and a read that leaves the chunk would fail as a whole.
  const { memory, addresses } = (chunks[index] ??= locatedMemory(CHUNK_SIZE + 2 * COPY_SIZE));
  heap.used = start + length;
  return {
    addresses: { kernel: addresses.kernel + BigInt(offset), user: addresses.user + BigInt(offset) },
    lease,
    write: (bytes) => memory.write(offset, bytes),
  };
}

/** Never frees what exists now. A test that has read an address may use it at any later time. */
export function keepAll(): void {
  const heap = ownHeap();
  heap.lease.kept = true;
  [heap.kept, heap.lease] = [heap.used, { valid: true }];
}

function clear(heap: Heap): void {
  const { chunks, used, kept } = heap;
  if (used === kept) return;
  const [index, offset] = [Math.floor(kept / CHUNK_SIZE), kept % CHUNK_SIZE];
  for (const { memory } of chunks.splice(index + 1)) memory.close();
  chunks[index]?.memory.write(offset, new Uint8Array(Math.min(used - kept, CHUNK_SIZE - offset)));
  heap.lease.valid = false;
  [heap.used, heap.lease] = [kept, { valid: true }];
}

/** Keeps all blocks in place until the result is called. */
export function holdHeap(): () => void {
  const heap = ownHeap();
  heap.holders++;
  return () => void (--heap.holders === 0 && clear(heap));
}
