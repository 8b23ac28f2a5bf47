/** Declares ebpftest's matchers to vitest's types. */
import type { expect } from 'vitest';
import type { Pattern } from '../api/values.js';
import type { Constant } from '../api/variable.js';
import type { DissectOptions } from '../packet/dissect.js';

/** What `expect(subject)` gives. vitest 4 and 5 give that type different parameters, so it is not named here. */
type AssertionOf<Subject> = ReturnType<typeof expect<Subject>>;

/** What the variable of this assertion could hold. */
type Held<Assertion> =
  Assertion extends AssertionOf<infer Subject> ? (Subject extends Constant<infer T> ? Pattern<T> : unknown) : unknown;

/** The matchers that ebpftest adds to vitest's `expect(...)`. */
export interface EbpfMatchers {
  /**
   * The variable holds this value. Omitted fields and elements must be zero, and asymmetric matchers may stand anywhere.
   *
   * @example
   * expect(variables.stats).toHold({ packets: 1, bytes: 42 });
   */
  toHold<Assertion>(this: Assertion, expected: NoInfer<Held<Assertion>>): void;
  /**
   * The packet has exactly these bytes. A failure names the layers and fields that differ.
   *
   * @example
   * expect(data).toEqualPacket(packet(eth(), ipv4({ ttl: 63 }), udp()));
   */
  toEqualPacket(expected: Uint8Array, options?: DissectOptions): void;
  /** Every checksum in the packet is right, inside tunnels too. A malformed packet is an error, also after `.not`. */
  toHaveValidChecksums(options?: DissectOptions): void;
}

declare module 'vitest' {
  // With no type parameters, this merges with the declarations of both versions.
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type
  interface Matchers extends EbpfMatchers {}
}
