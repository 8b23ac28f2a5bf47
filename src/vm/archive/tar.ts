/** Reads a tar archive with tar-stream, within limits, and refuses what that would pass over. */
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type * as tar from 'tar-stream';
import { alignUp } from '../../support/bytes.js';
import { ArchiveError, type Chunks } from './reader.js';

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

/** What tar-stream gives beyond its declared types. */
type Header = tar.Header & { byteOffset: number; pax: Record<string, string> | null };

const KINDS: Record<string, Entry['kind']> = {
  file: 'file',
  'contiguous-file': 'file',
  link: 'hardlink',
  symlink: 'symlink',
  directory: 'folder',
  'character-device': 'special',
  'block-device': 'special',
  fifo: 'special',
};

function checkedEntry({ type, name, linkname, mode = 0, pax }: Header, content: Chunks): Entry {
  const kind = KINDS[type ?? ''];
  if (!kind) throw new ArchiveError(`its entry ${JSON.stringify(name.slice(0, 200))} is of an unknown type`);
  if (Object.keys(pax ?? {}).some((key) => key === 'size' || key.startsWith('GNU.sparse'))) {
    throw new ArchiveError('it has a sparse or huge file');
  }
  if ([name, linkname ?? '', Object.values(pax ?? {}).join('')].some((text) => text.length > LARGEST_EXTENSION)) {
    throw new ArchiveError('an extended tar header is over the limit of 1 MiB');
  }
  return { kind, name, target: linkname ?? '', executable: (mode & 0o100) !== 0, content };
}

/** The entries of a ustar, GNU or pax archive. Their names are as written, and not yet safe to use. */
export async function* tarEntries(source: Chunks, limits = LIMITS): AsyncGenerator<Entry> {
  const input = { size: 0, ended: false, failure: undefined as unknown };
  async function* limited(): AsyncGenerator<Buffer> {
    try {
      for await (const chunk of source) {
        if ((input.size += chunk.length) > limits.bytes) {
          throw new ArchiveError(`it expands to more than the limit of ${limits.bytes} bytes`);
        }
        yield chunk;
      }
      input.ended = true;
    } catch (error) {
      throw (input.failure = error);
    }
  }

  /** An archive ends with a block of zeros, which tar-stream does not insist on. */
  let leastSize = BLOCK;
  const cutShort = (): boolean => input.ended && (input.size < leastSize || input.size % BLOCK !== 0);
  const explained = (error: unknown): unknown =>
    input.failure ??
    (error instanceof ArchiveError
      ? error
      : new ArchiveError(cutShort() ? 'it is cut short' : 'a tar header is damaged', { cause: error }));
  async function* contentOf(stream: Chunks, size: number): AsyncGenerator<Buffer> {
    try {
      if (size > 0) yield* stream;
    } catch (error) {
      throw explained(error);
    }
  }

  // Loaded only now, since most runs unpack nothing.
  const { default: library } = await import('tar-stream');
  // The oldest format has no magic number.
  const extract = library.extract({ allowUnknownFormat: true } as Parameters<typeof tar.extract>[0]);
  const feeding = pipeline(Readable.from(limited()), extract).catch(() => {});
  try {
    let count = 0;
    for await (const stream of extract) {
      if (++count > limits.entries) throw new ArchiveError(`it has more than the limit of ${limits.entries} entries`);
      const header = stream.header as Header;
      const size = header.type === 'directory' ? 0 : header.size!;
      leastSize = header.byteOffset + alignUp(size, BLOCK) + BLOCK;
      const content = contentOf(stream as Chunks, size);
      yield checkedEntry(header, content);
      for await (const unread of content) void unread;
    }
    if (!input.ended || cutShort()) throw new ArchiveError('it is cut short');
  } catch (error) {
    throw explained(error);
  } finally {
    extract.destroy();
    await feeding;
  }
}
