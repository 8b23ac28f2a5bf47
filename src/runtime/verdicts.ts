/** The names of the values that XDP, tc and tcx programs return. */

/** What an XDP program returns. */
export const XDP = Object.freeze({ ABORTED: 0, DROP: 1, PASS: 2, TX: 3, REDIRECT: 4 } as const);

/** What a tc program returns: `TC.SHOT` is `TC_ACT_SHOT`. */
export const TC = Object.freeze({
  UNSPEC: -1,
  OK: 0,
  RECLASSIFY: 1,
  SHOT: 2,
  PIPE: 3,
  STOLEN: 4,
  QUEUED: 5,
  REPEAT: 6,
  REDIRECT: 7,
  TRAP: 8,
} as const);

/** What a tcx program returns. */
export const TCX = Object.freeze({ NEXT: -1, PASS: 0, DROP: 2, REDIRECT: 7 } as const);
