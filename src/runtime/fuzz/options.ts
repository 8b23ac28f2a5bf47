/** Checks the arguments of `fuzz()`, and gives its seeds and its folder. */
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { FuzzOptions } from '../../api/fuzz.js';
import { defaultFolder } from '../../fuzz/saved.js';
import { isBytes } from '../../support/bytes.js';
import { EbpftestError } from '../../support/errors.js';
import { formatValue } from '../../values/format.js';
import { Rules, checkOptions, wholeNumber } from '../common/options.js';
import type { Rule } from '../common/options.js';
import { DEFAULT_FRAME } from '../run/common/buffer.js';
import type { TestPlace } from '../test-framework.js';

const isPath = (value: unknown): boolean =>
  value instanceof URL ? value.protocol === 'file:' : typeof value === 'string' && /^[^\0]+$/.test(value);

const RULES: Record<keyof FuzzOptions, Rule> = {
  seeds: [
    'a list of packets, such as [packet]',
    (value) => typeof value === 'object' && !isBytes(value) && Symbol.iterator in Object(value),
  ],
  ctx: Rules.record,
  runs: wholeNumber(1, Number.MAX_SAFE_INTEGER),
  seed: wholeNumber(0, 2 ** 32 - 1),
  checksums: ["'valid' or 'any'", (value) => value === 'valid' || value === 'any'],
  folder: ['a path, a file URL or false', (value) => value === false || isPath(value)],
};

export function checkFuzzArguments(options: unknown, check: unknown): void {
  if (typeof check !== 'function') {
    throw new EbpftestError(
      'ERR_ARGUMENT',
      `fuzz() takes options and then a check, as in fuzz({}, (result, input) => { ... }), but the check is ${formatValue(check)}.`,
    );
  }
  checkOptions('fuzz()', options, RULES);
}

export function seedsOf({ seeds = [] }: FuzzOptions): Uint8Array[] {
  const packets = Array.from(seeds, (seed, index) => {
    const data: unknown = isBytes(seed) ? seed : (seed as { data?: unknown } | undefined)?.data;
    if (isBytes(data) && data.length > 0) return data;
    throw new EbpftestError(
      'ERR_ARGUMENT',
      `seeds[${index}] of fuzz() is ${formatValue(seed)}, which is not a packet.`,
    );
  });
  return packets.length > 0 ? packets : [DEFAULT_FRAME];
}

/** There is no default outside a test. */
export function folderOf({ folder }: FuzzOptions, test: () => TestPlace | undefined): string | undefined {
  if (folder === false) return undefined;
  if (folder !== undefined) return resolve(folder instanceof URL ? fileURLToPath(folder) : folder);
  const place = test();
  return place && defaultFolder(place.file, place.names);
}
