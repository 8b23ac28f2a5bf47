/** Unpacks an archive into a folder, and nowhere else. */
import * as fs from 'node:fs';
import { basename, dirname, join, normalize, relative } from 'node:path';
import { VmError, isSystemError } from '../errors.js';
import { decompress } from './decompress.js';
import { ArchiveError, type Chunks } from './reader.js';
import { type Entry, type Limits, tarEntries } from './tar.js';

const WHITEOUT = '.wh.';
const OPAQUE = '.wh..wh..opq';

const look = (path: string): fs.Stats | undefined => fs.lstatSync(path, { throwIfNoEntry: false });
const remove = (path: string): void => fs.rmSync(path, { recursive: true, force: true });
const outside = ({ name }: Entry): ArchiveError =>
  new ArchiveError(`its entry ${JSON.stringify(name)} points outside its folder`);

/** Where `name` belongs under `root`. Each folder above it is made, or checked to be no link. */
function place(root: string, name: string, entry: Entry): string {
  const parts = name.split('/').filter((part) => part !== '' && part !== '.');
  if (name.startsWith('/') || name.includes('\0') || parts.includes('..')) throw outside(entry);
  let folder = root;
  for (const part of parts.slice(0, -1)) {
    const found = look((folder = join(folder, part)));
    if (!found) fs.mkdirSync(folder);
    else if (found.isSymbolicLink()) throw outside(entry);
  }
  return join(root, ...parts);
}

/**
 * An absolute target means the archive's root, as it would once installed. The result is relative, with `..` only at
 * its start, so no chain of such links leads out either.
 */
function linkTarget(root: string, path: string, entry: Entry): string {
  const from = entry.target.startsWith('/') ? '.' : relative(root, dirname(path));
  const within = normalize(`${from || '.'}/${entry.target}`);
  if (within === '..' || within.startsWith('../') || within.includes('\0')) throw outside(entry);
  return relative(dirname(path), join(root, within)) || '.';
}

async function create(root: string, path: string, entry: Entry): Promise<void> {
  const existing = look(path);
  if (entry.kind === 'folder' && existing?.isDirectory()) return;
  if (path === root) throw outside(entry);
  if (existing) remove(path);
  if (entry.kind === 'folder') fs.mkdirSync(path);
  if (entry.kind === 'symlink') fs.symlinkSync(linkTarget(root, path, entry), path);
  if (entry.kind === 'hardlink') {
    const original = place(root, entry.target, entry);
    // A second name for a symbolic link would lead somewhere else than the first.
    if (!look(original)?.isFile()) throw new ArchiveError(`its entry ${JSON.stringify(entry.name)} links to no file`);
    fs.linkSync(original, path);
  }
  if (entry.kind === 'file') {
    const file = fs.openSync(path, 'wx', entry.executable ? 0o755 : 0o644);
    try {
      for await (const piece of entry.content) fs.writeFileSync(file, piece);
    } finally {
      fs.closeSync(file);
    }
  }
}

/** Removes what earlier layers of an image put at `path`. */
function whiteOut(path: string, ours: Set<string>): void {
  if (!ours.has(path)) remove(path);
  else if (look(path)?.isDirectory()) for (const name of fs.readdirSync(path)) whiteOut(join(path, name), ours);
}

export interface UnpackOptions {
  /** What to call the archive in a message. */
  name: string;
  /** It is a layer of an OCI image, whose entries can delete files. */
  layer?: boolean;
  limits?: Limits;
  signal?: AbortSignal;
}

/** Unpacks a tar archive, compressed or not, and touches nothing outside `root`. Devices and owners are left out. */
export async function unpack(source: Chunks, root: string, options: UnpackOptions): Promise<void> {
  const { name, layer, limits, signal } = options;
  const ours = new Set([root]);
  try {
    for await (const entry of tarEntries(decompress(source, signal), limits)) {
      const path = place(root, entry.name, entry);
      for (let above = path; !ours.has(above); above = dirname(above)) ours.add(above);
      const base = basename(path);
      if (!layer || !base.startsWith(WHITEOUT)) await create(root, path, entry);
      else if (base === OPAQUE) whiteOut(dirname(path), ours);
      else if (/^\.{0,2}$/.test(base.slice(WHITEOUT.length))) throw outside(entry);
      else whiteOut(join(dirname(path), base.slice(WHITEOUT.length)), ours);
    }
  } catch (error) {
    if (!(error instanceof ArchiveError) && !isSystemError(error)) throw error;
    throw new VmError(`Cannot unpack ${name}: ${error.message}${error.message.includes('\n') ? '' : '.'}`, {
      cause: error,
    });
  }
}
