/** The folder in which kernels and snapshots are kept. */
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { cacheFolder } from '../support/cache-folder.js';
import { VmError } from './errors.js';

/** The folder that holds kernels, and all else that a VM keeps between runs. */
export function storeFolder(): string {
  const folder = cacheFolder('vm');
  if (folder) return folder;
  throw new VmError('There is no folder to keep kernels in. Set EBPFTEST_CACHE to one that only you can write.');
}

/** A file name that begins with `label` and differs whenever `parts` do. */
export function keyOf(label: string, ...parts: string[]): string {
  const hash = createHash('sha256').update(JSON.stringify(parts)).digest('hex');
  return `${label.replace(/[^\w.+-]/g, '_').slice(0, 80)}-${hash.slice(0, 16)}`;
}

/** Changes when the file at `path` does, without the cost of reading it. */
export function stamp(path: string): string {
  const found = statSync(path, { bigint: true, throwIfNoEntry: false });
  return `${path} ${found?.ino} ${found?.size} ${found?.mtimeNs}`;
}

/** Removes the work of runs that were killed. */
function sweep(store: string): void {
  for (const name of readdirSync(store)) {
    const owner = /^partial-(\d+)-/.exec(name)?.[1];
    if (owner === undefined || existsSync(`/proc/${owner}`)) continue;
    // Moved first, in one step: if its owner lives on in another container, it then fails rather than keep a remnant.
    const claimed = join(store, `partial-${process.pid}-swept`);
    try {
      renameSync(join(store, name), claimed);
    } catch {
      continue;
    }
    rmSync(claimed, { recursive: true, force: true });
  }
}

/** Gives `work` an empty folder in the store, which does not outlast it. */
export async function withWorkFolder<T>(work: (folder: string) => Promise<T>): Promise<T> {
  const store = storeFolder();
  sweep(store);
  const folder = mkdtempSync(join(store, `partial-${process.pid}-`));
  try {
    return await work(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/**
 * The store's folder named `key`, which `fill` makes the first time, with `scratch` for what is not to be kept.
 * It gets its name only when it is whole, so neither an interruption nor a second run at once can expose a part.
 */
export async function obtain(key: string, fill: (folder: string, scratch: string) => Promise<void>): Promise<string> {
  const final = join(storeFolder(), key);
  if (existsSync(final)) return final;
  await withWorkFolder(async (scratch) => {
    const folder = join(scratch, 'result');
    mkdirSync(folder);
    await fill(folder, scratch);
    try {
      renameSync(folder, final);
    } catch (error) {
      if (!existsSync(final)) throw error;
    }
  });
  return final;
}
