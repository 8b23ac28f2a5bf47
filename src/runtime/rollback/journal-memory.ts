/** The memory in which programs note the map entries that they touch. src/rewrite/journal.ts describes it. */
import { kernelBtf } from '../../kernel/kernel-btf.js';
import { SharedMemory } from '../../kernel/memory.js';
import { perThread } from '../../kernel/per-thread.js';
import { kernelId } from '../../kernel/system.js';
import { JOURNAL_CAPACITY, JOURNAL_SIZE, JournalHead, JournalRecord } from '../../rewrite/journal.js';
import type { JournalOptions } from '../../rewrite/journal.js';
import { alignUp } from '../../support/bytes.js';
import { cached, hashOf } from '../../support/cache.js';
import { lazy } from '../../support/memo.js';

/** Where this kernel's `struct bpf_map` has what a record needs, if it has BTF. Reading that takes tens of milliseconds. */
export const mapFields = lazy((): JournalOptions['fields'] | undefined => {
  const find = (): Uint8Array => {
    const btf = kernelBtf();
    const id = btf?.find('bpf_map', 'struct');
    const members = id === undefined ? [] : btf!.typeOf(id, 'struct').members;
    const offsets = ['id', 'key_size', 'value_size'].flatMap((field) =>
      members.filter(({ name }) => name === field).map(({ bitOffset }) => bitOffset / 8),
    );
    return Buffer.from(JSON.stringify(offsets));
  };
  const offsets = JSON.parse(Buffer.from(cached(hashOf('struct bpf_map', kernelId()), find)).toString()) as number[];
  return offsets.length === 3 ? { id: offsets[0]!, keySize: offsets[1]!, valueSize: offsets[2]! } : undefined;
});

/** Making one takes milliseconds, so a closed collection leaves its own for the next. */
const unused = perThread('journals', (): SharedMemory[] => []);
const MAX_UNUSED = 2;

const ZERO = new Uint8Array(8);

/** One record, in a buffer that is valid during the visit only. The value follows the key. */
export type RecordVisitor = (records: Buffer, at: number, keySize: number, valueSize: number) => void;

export class JournalMemory {
  readonly #pool = unused();
  readonly #memory = this.#pool.pop() ?? SharedMemory.create(JOURNAL_SIZE);
  #buffer = Buffer.alloc(4096);

  get fd(): number {
    return this.#memory.fd;
  }

  /** The number of updates and deletions so far. Only differences mean anything. */
  get writes(): number {
    return this.#word(JournalHead.WRITES);
  }

  clear(): void {
    this.#memory.write(JournalHead.USED, ZERO);
  }

  /** Visits the records since the last call, oldest first. Gives `false`, and visits none, if there were too many. */
  drain(visit: RecordVisitor): boolean {
    const used = this.#word(JournalHead.USED);
    if (used === 0) return true;
    this.clear();
    if (used > JOURNAL_CAPACITY) return false;
    if (used > this.#buffer.length) this.#buffer = Buffer.alloc(2 * used);
    const records = this.#buffer;
    this.#memory.read(JournalHead.RECORDS, records, used);
    for (let at = 0; at < used;) {
      const keySize = records.readUInt32LE(at + JournalRecord.KEY_SIZE);
      const valueSize = records.readUInt32LE(at + JournalRecord.VALUE_SIZE);
      visit(records, at, keySize, valueSize);
      at += alignUp(JournalRecord.KEY + keySize + valueSize, 8);
    }
    return true;
  }

  release(): void {
    if (this.#pool.length < MAX_UNUSED) this.#pool.push(this.#memory);
    else this.#memory.close();
  }

  #word(offset: number): number {
    this.#memory.read(offset, this.#buffer, 8);
    return this.#buffer.readUIntLE(0, 6);
  }
}
