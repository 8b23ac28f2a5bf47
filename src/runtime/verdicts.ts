/** The names of the values that XDP, tc and tcx programs return. */
import { listOf } from '../support/names.js';
import { namedRecord } from './common/strict-record.js';

/** A name that the table lacks throws, since `expect(retval).not.toBe(undefined)` could never fail. */
function verdicts<T extends Record<string, number>>(table: string, values: T): Readonly<T> {
  const describeMissing = (name: string): string =>
    `There is no verdict ${table}.${name}. ${table} has ${listOf(Object.keys(values))}.`;
  return namedRecord(Object.entries(values), describeMissing) as T;
}

/** What an XDP program returns. A name that is not here throws. */
export const XDP = verdicts('XDP', {
  /** The program met an error: the packet is dropped, and a tracepoint fires. */
  ABORTED: 0,
  /** Drop the packet. */
  DROP: 1,
  /** Hand it to the network stack. */
  PASS: 2,
  /** Send it back out of the device that it came in on. */
  TX: 3,
  /** Send it where `bpf_redirect` or `bpf_redirect_map` said. */
  REDIRECT: 4,
} as const);

/** What a tc program returns: `TC.SHOT` is `TC_ACT_SHOT`. A name that is not here throws. */
export const TC = verdicts('TC', {
  /** No decision: go on to the next filter. */
  UNSPEC: -1,
  /** Let the packet through. */
  OK: 0,
  /** Start its classification again. */
  RECLASSIFY: 1,
  /** Drop it. */
  SHOT: 2,
  /** Go on to the next action. */
  PIPE: 3,
  /** The program has taken it: it is freed, and does not count as dropped. */
  STOLEN: 4,
  /** It was queued elsewhere, which the kernel treats as `STOLEN`. */
  QUEUED: 5,
  /** Run the same action again. */
  REPEAT: 6,
  /** Send it where `bpf_redirect` or one of its kin said. */
  REDIRECT: 7,
  /** In hardware, hand it to the CPU. In software, as `STOLEN`. */
  TRAP: 8,
} as const);

/** What a tcx program returns. A name that is not here throws. */
export const TCX = verdicts('TCX', {
  /** No decision: go on to the next program. */
  NEXT: -1,
  /** Let the packet through. */
  PASS: 0,
  /** Drop it. */
  DROP: 2,
  /** Send it where `bpf_redirect` or one of its kin said. */
  REDIRECT: 7,
} as const);
