import { expect } from 'vitest';
import { auditChecksums } from '../packet/audit.js';
import { diffPackets } from '../packet/diff.js';
import type { DissectOptions } from '../packet/dissect.js';
import { PacketError, invalid } from '../packet/errors.js';
import { formatPacket } from '../packet/format.js';
import { isBytes, sameBytes } from '../support/bytes.js';
import { listOf } from '../support/names.js';
import { isMarkedAsPacket } from '../support/packet-mark.js';

declare module 'vitest' {
  // The type parameter has to repeat vitest's own.
  // eslint-disable-next-line @typescript-eslint/no-explicit-any, @typescript-eslint/no-unused-vars
  interface Matchers<T = any> {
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
}

const MAX_PLACES = 8;

function packetOf(value: unknown, path: string): Uint8Array {
  if (isBytes(value)) return value;
  const hint = isBytes((Object(value) as { data?: unknown }).data) ? ' (pass its .data)' : '';
  throw invalid(path, `a packet's bytes, as a Uint8Array${hint}`, value);
}

expect.extend({
  toEqualPacket(value: unknown, wanted: unknown, options?: DissectOptions) {
    // Inside another matcher, as in `{ data: expect.toEqualPacket(...) }`, this throws too: it is a slip in the test.
    const received = packetOf(value, 'The received value');
    const expected = packetOf(wanted, 'The argument of toEqualPacket()');
    if (sameBytes(received, expected)) {
      return { pass: true, message: () => `Expected another packet than this:\n\n${formatPacket(received, options)}` };
    }
    const message = (): string => {
      const { places, lines } = diffPackets(expected, received, options);
      if (places.length > MAX_PLACES) places.push(`${places.splice(MAX_PLACES).length} more`);
      const paint = { '-': this.utils.EXPECTED_COLOR, '+': this.utils.RECEIVED_COLOR };
      const diff = ['- Expected', '+ Received', '', ...lines].map(
        (line) => paint[line[0] as '-' | '+']?.(line) ?? line,
      );
      return `The packets differ in ${listOf(places)}.\n\n${diff.join('\n')}`;
    };
    return { pass: false, message };
  },

  toHaveValidChecksums(value: unknown, options?: DissectOptions) {
    const received = packetOf(value, 'The received value');
    const { right, wrong, doubt } = auditChecksums(received, options);
    const withPacket = (text: string): string =>
      `${text}\n\n${formatPacket(received, options).replace(/\n {2}.*/g, '')}`;
    if (wrong.length > 0) return { pass: false, message: () => withPacket(wrong.join('\n')) };
    if (doubt) throw new PacketError(withPacket(`Cannot check the checksums, because ${doubt}.`));
    const verdict = right.length > 0 ? `it is right in ${listOf(right)}` : 'the packet has none to check';
    return { pass: true, message: () => withPacket(`Expected a wrong checksum, but ${verdict}.`) };
  },
});

expect.addSnapshotSerializer({
  test: isMarkedAsPacket,
  serialize(bytes: Uint8Array, { indent, spacingOuter, min }, indentation) {
    const lines = formatPacket(bytes).split('\n');
    const body = min ? lines.join('; ') : lines.map((line) => indentation + indent + line).join('\n');
    return `Packet {${spacingOuter}${body}${spacingOuter}${indentation}}`;
  },
});
