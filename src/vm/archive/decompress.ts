/** Expands gzip, xz and zstd data. */
import { Readable, addAbortSignal, pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { quoted } from '../errors.js';
import { nativeProgram } from '../native.js';
import { Tool, requireTool } from '../tools.js';
import { ArchiveError, type Chunks, Reader } from './reader.js';

async function* gunzip(source: Chunks): AsyncGenerator<Buffer> {
  try {
    yield* pipeline(Readable.from(source), createGunzip(), () => {});
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw code?.startsWith('Z_') ? new ArchiveError(`its gzip data is damaged (${message})`, { cause: error }) : error;
  }
}

const through = (name: string, ...args: string[]) =>
  async function* (source: Chunks, signal?: AbortSignal): AsyncGenerator<Buffer> {
    const command = [requireTool(name, `unpack ${name} data`), '-dc', ...args];
    const tool = new Tool(await nativeProgram('exec-child'), command, { stdio: 'pipe' });
    let sourceError: unknown;
    const input = Readable.from(source);
    input.on('error', (error) => {
      sourceError = error;
      tool.child.stdin?.destroy();
    });
    input.pipe(tool.child.stdin!).on('error', () => {});
    try {
      yield* signal ? addAbortSignal(signal, tool.child.stdout!) : tool.child.stdout!;
      await tool.closed;
      if (sourceError) throw sourceError;
      if (tool.ending?.code !== 0) throw new ArchiveError(`${name} ${tool.exitDescription}:${quoted(tool.stderrTail)}`);
    } finally {
      input.destroy();
      await tool.stop();
    }
  };

const FORMATS = [
  { magic: '1f8b', expand: gunzip },
  { magic: 'fd377a585a00', expand: through('xz', '--threads=0', '--memlimit-decompress=1GiB') },
  { magic: '28b52ffd', expand: through('zstd') },
];

/** The bytes of `source`, expanded if they are gzip, xz or zstd data. Damage is certain to show only at their end. */
export async function* decompress(source: Chunks, signal?: AbortSignal): AsyncGenerator<Buffer> {
  const reader = new Reader(source);
  const start = (await reader.peek(6)).toString('hex');
  const format = FORMATS.find(({ magic }) => start.startsWith(magic));
  const rest = reader.pieces(Infinity);
  yield* format ? format.expand(rest, signal) : rest;
}
