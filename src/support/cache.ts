/** A cache of bytes on disk, by the hash of all that they depend on. */
import { createHash, randomBytes } from 'node:crypto';
import { readFileSync, readdirSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cacheFolder } from './cache-folder.js';

const HASH_LENGTH = 64;
const KEPT_FOR_MS = 30 * 24 * 3600 * 1000;

export function hashOf(...parts: readonly (string | Uint8Array)[]): string {
  const hash = createHash('sha256');
  for (const part of parts) hash.update(`${part.length}:`).update(part);
  return hash.digest('hex');
}

/** What was stored under `key`. An entry starts with its own hash, so a damaged one counts as missing. */
export function readCache(key: string): Uint8Array | undefined {
  try {
    const folder = cacheFolder('compiled');
    if (!folder) return undefined;
    const entry = readFileSync(join(folder, key));
    const content = entry.subarray(HASH_LENGTH);
    return entry.toString('latin1', 0, HASH_LENGTH) === hashOf(key, content) ? content : undefined;
  } catch {
    return undefined;
  }
}

function removeOldEntries(folder: string): void {
  for (const name of readdirSync(folder)) {
    const path = join(folder, name);
    const written = statSync(path, { throwIfNoEntry: false })?.mtimeMs;
    if (written && Date.now() - written > KEPT_FOR_MS) rmSync(path, { force: true });
  }
}

/** An entry appears whole or not at all, so workers need no lock. A cache that cannot be written only costs time. */
export function writeCache(key: string, content: Uint8Array): void {
  const folder = cacheFolder('compiled');
  if (!folder) return;
  const draft = join(folder, `${key}.${randomBytes(6).toString('hex')}`);
  try {
    try {
      writeFileSync(draft, Buffer.concat([Buffer.from(hashOf(key, content)), content]), { flag: 'wx', mode: 0o600 });
      renameSync(draft, join(folder, key));
    } finally {
      rmSync(draft, { force: true });
    }
    // About one write in 256 tidies up.
    if (key.startsWith('00')) removeOldEntries(folder);
  } catch {
    // Full or read-only.
  }
}

export function cached(key: string, make: () => Uint8Array): Uint8Array {
  const known = readCache(key);
  if (known) return known;
  const content = make();
  writeCache(key, content);
  return content;
}
