/** Spares each run of the tests the work of describing a C file that has not changed. */
import type { Source } from '../runtime/source/source.js';
import { cachedResult } from '../support/cache-results.js';
import { declarationOf } from './declaration.js';

export const cachedDeclarationOf = (source: Source): string =>
  source.c
    ? cachedResult(
        () => ['declaration', source.identity()],
        () => declarationOf(source),
      )
    : declarationOf(source);
