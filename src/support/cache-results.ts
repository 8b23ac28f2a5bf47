/** Keeps on disk what our own code works out from files, so that a later run of the tests need not. */
import { existsSync, readFileSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { deserialize, serialize } from 'node:v8';
import { hashOf, readCache, writeCache } from './cache.js';
import { lazy } from './memo.js';

/** The build writes a hash of our code here, since another release may work out something else. */
const FINGERPRINT = new URL('../fingerprint', import.meta.url);

const fingerprint = lazy(() => (existsSync(FINGERPRINT) ? readFileSync(FINGERPRINT, 'utf8') : undefined));

/** The bytes of `value`, unless it has a function or an object of a class in it, which would not come back the same. */
function stored(value: unknown): Uint8Array | undefined {
  try {
    const bytes = serialize(value);
    return isDeepStrictEqual(deserialize(bytes), value) ? bytes : undefined;
  } catch {
    return undefined;
  }
}

/**
 * What `make` gives, or gave for the same `inputs` in this `release`. There is none where the code runs from its
 * sources, and then nothing is kept.
 */
export function cachedResult<T>(inputs: () => readonly unknown[], make: () => T, release = fingerprint()): T {
  if (release === undefined) return make();
  const key = hashOf('result', release, process.versions.v8, JSON.stringify(inputs()));
  const known = readCache(key);
  if (known) return deserialize(known) as T;
  const value = make();
  const bytes = stored(value);
  if (bytes) writeCache(key, bytes);
  return value;
}
