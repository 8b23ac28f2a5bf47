/** Reads a Debian package. */
import { ArchiveError, type Chunks, Reader } from './reader.js';

export const DEB_MAGIC = '!<arch>\n';

/** The files of a Debian package, as the tar archive, usually compressed, that is its member `data.tar`. */
export async function* debData(source: Chunks): AsyncGenerator<Buffer> {
  const reader = new Reader(source);
  if ((await reader.read(8)).toString('latin1') !== DEB_MAGIC) throw new ArchiveError('it is no Debian package');
  while (!(await reader.atEnd())) {
    const header = (await reader.read(60)).toString('latin1');
    const digits = /^(\d+) *`\n$/.exec(header.slice(48))?.[1];
    if (digits === undefined) throw new ArchiveError("a member's header is damaged");
    const size = Number(digits);
    if (header.startsWith('data.tar')) return yield* reader.pieces(size);
    await reader.skip(size + (size % 2));
  }
  throw new ArchiveError('it has no data.tar');
}
