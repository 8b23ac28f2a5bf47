import { ArchiveError, type Chunks, Reader } from './reader.js';

export interface Limits {
  /** The size of an archive once it is expanded. */
  bytes: number;
  entries: number;
}

export const LIMITS: Limits = { bytes: 16 * 2 ** 30, entries: 500_000 };
const LARGEST_EXTENSION = 2 ** 20;
const BLOCK = 512;

export interface Entry {
  kind: 'file' | 'folder' | 'symlink' | 'hardlink' | 'special';
  name: string;
  target: string;
  executable: boolean;
  /** To be read before the next entry is asked for, or not at all. */
  content: Chunks;
}

const KINDS: Record<string, Entry['kind']> = {
  '\0': 'file',
  0: 'file',
  1: 'hardlink',
  2: 'symlink',
  3: 'special',
  4: 'special',
  5: 'folder',
  6: 'special',
  7: 'file',
};

function text(bytes: Buffer, start = 0, size = bytes.length): string {
  const field = bytes.subarray(start, start + size);
  return field.toString('utf8', 0, field.includes(0) ? field.indexOf(0) : field.length);
}

function octal(header: Buffer, start: number, size: number): number {
  const digits = text(header, start, size).trim();
  if (!/^[0-7]*$/.test(digits)) throw new ArchiveError('a tar header is damaged');
  return parseInt(digits || '0', 8);
}

function verifyChecksum(header: Buffer): void {
  const sum = header.reduce((total, byte, at) => total + (at >= 148 && at < 156 ? 0x20 : byte), 0);
  if (sum !== octal(header, 148, 8)) throw new ArchiveError('a tar header is damaged');
}

/** A pax extension is a series of "LENGTH KEY=VALUE\n". */
function paxRecords(body: Buffer): [string, string][] {
  const records: [string, string][] = [];
  for (let at = 0; at < body.length;) {
    const size = Number(/^\d+(?= )/.exec(body.toString('latin1', at, at + 9))?.[0]);
    const record = at + size <= body.length && /^\d+ ([^=]*)=(.*)\n$/s.exec(body.toString('utf8', at, at + size));
    if (!record) throw new ArchiveError('a pax header is damaged');
    records.push([record[1]!, record[2]!]);
    at += size;
  }
  return records;
}

/** Entries that describe the next one. */
const EXTENSIONS: Record<string, (body: Buffer) => [string, string][]> = {
  L: (body) => [['path', text(body)]],
  K: (body) => [['linkpath', text(body)]],
  x: paxRecords,
  g: () => [],
};

async function* limited(source: Chunks, limit: number): AsyncGenerator<Buffer> {
  let total = 0;
  for await (const chunk of source) {
    if ((total += chunk.length) > limit) throw new ArchiveError(`it expands to more than the limit of ${limit} bytes`);
    yield chunk;
  }
}

/** The entries of a ustar, GNU or pax archive. Their names are as written, and not yet safe to use. */
export async function* tarEntries(source: Chunks, limits = LIMITS): AsyncGenerator<Entry> {
  const chunks = limited(source, limits.bytes);
  const reader = new Reader(chunks);
  let extended = new Map<string, string>();
  try {
    for (let count = 1; ; count++) {
      const header = await reader.read(BLOCK);
      if (header.every((byte) => byte === 0)) break;
      if (count > limits.entries) throw new ArchiveError(`it has more than the limit of ${limits.entries} entries`);
      verifyChecksum(header);
      const type = header.toString('latin1', 156, 157);
      const size = octal(header, 124, 12);
      const extension = EXTENSIONS[type];
      const kind = KINDS[type];
      if (extension) {
        if (size > LARGEST_EXTENSION) throw new ArchiveError('an extended tar header is over the limit of 1 MiB');
        for (const [key, value] of extension(await reader.read(size))) {
          if (key === 'size' || key.startsWith('GNU.sparse')) throw new ArchiveError('it has a sparse or huge file');
          if (key === 'path' || key === 'linkpath') extended.set(key, value);
        }
      } else if (kind) {
        const prefix = text(header, 257, 6) === 'ustar' ? text(header, 345, 155) : '';
        const content = reader.pieces(size);
        yield {
          kind,
          name: extended.get('path') ?? (prefix && `${prefix}/`) + text(header, 0, 100),
          target: extended.get('linkpath') ?? text(header, 157, 100),
          executable: (octal(header, 100, 8) & 0o100) !== 0,
          content,
        };
        for await (const unread of content) void unread;
        extended = new Map();
      } else {
        throw new ArchiveError(`it has a tar entry of the unknown type ${JSON.stringify(type)}`);
      }
      await reader.skip((BLOCK - (size % BLOCK)) % BLOCK);
    }
    // A decompressor checks its data only at the very end.
    await reader.skip(Infinity);
  } finally {
    await chunks.return(undefined);
  }
}
