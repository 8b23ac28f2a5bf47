/** Turns what a run compared and looked up into material for changing its packet. */
import { toHex } from '../support/bytes.js';
import type { Hints } from './byte-mutations.js';
import { bytesOfNumber, sizesOf } from './substitution.js';
import type { Comparison, Patch } from './substitution.js';

const MAX_KEYS = 64;
const MAX_COMPARISONS = 128;
const MAX_PATCHES = 256;

const distinct = (tokens: Uint8Array[]): Uint8Array[] => [
  ...new Map(tokens.map((token) => [toHex(token), token])).values(),
];
const bothOrders = (token: Uint8Array): Uint8Array[] => (token.length <= 8 ? [token, token.toReversed()] : [token]);

/** The types of the keys are not known here, so each is cut into pieces of the sizes that fields have. */
export function hintsFromKeys(storedKeys: readonly (readonly Uint8Array[])[]): Hints {
  const pieces = storedKeys.flatMap((keys) =>
    keys.slice(0, MAX_KEYS).flatMap((key) =>
      [2, 4, 6, 16].flatMap((size) => {
        const step = size % 4 === 0 ? 4 : 2;
        const count = Math.min(16, Math.floor((key.length - size) / step) + 1);
        return Array.from({ length: count }, (_, i) => key.subarray(i * step, i * step + size));
      }),
    ),
  );
  return {
    patches: [],
    tokens: distinct(pieces.filter((piece) => piece.some(Boolean)).flatMap(bothOrders)),
    numbers: [],
  };
}

/** `keyTokens` are a few of those that `hintsFromKeys` gave. */
export function hintsFromRun(
  comparisons: readonly Comparison[],
  patches: readonly (readonly Patch[])[],
  keyTokens: readonly Uint8Array[],
): Hints {
  const latest = comparisons.slice(0, MAX_COMPARISONS);
  const tokens = latest.flatMap((comparison) => {
    const size = sizesOf({ ...comparison, seen: 0n }).at(-1);
    return size ? bothOrders(bytesOfNumber(comparison.wanted, size)) : [];
  });
  const numbers = latest.filter(({ wanted }) => wanted < 2n ** 32n).map(({ wanted }) => Number(wanted));
  return {
    patches: patches.slice(0, MAX_PATCHES),
    tokens: distinct([...tokens, ...keyTokens]),
    numbers: [...new Set(numbers)],
  };
}
