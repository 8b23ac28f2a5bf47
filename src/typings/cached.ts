/** Spares each run of the tests the work of describing a C file that has not changed. */
import { existsSync, readFileSync } from 'node:fs';
import { cached, hashOf } from '../support/cache.js';
import type { Source } from '../runtime/source/source.js';
import { declarationOf } from './declaration.js';

/** The build writes a hash of our code here, since another release may describe the same C differently. */
const FINGERPRINT = new URL('../fingerprint', import.meta.url);

export function cachedDeclarationOf(source: Source): string {
  const { units, name } = source;
  if (units.length === 0 || !existsSync(FINGERPRINT)) return declarationOf(source);
  const key = hashOf(
    'declaration',
    readFileSync(FINGERPRINT),
    name,
    source.outline().bytes,
    ...units.map((c) => c.frontEnd().bytes),
  );
  return Buffer.from(cached(key, () => Buffer.from(declarationOf(source)))).toString();
}
