/** vitest's matchers for packets, and their form in snapshots. */
import type { ExpectStatic } from 'vitest';
import { auditChecksums } from '../packet/audit.js';
import { diffPackets } from '../packet/diff.js';
import type { DissectOptions } from '../packet/dissect.js';
import { PacketError, invalid } from '../packet/errors.js';
import { formatPacket } from '../packet/format.js';
import { isBytes, sameBytes } from '../support/bytes.js';
import { listOf } from '../support/names.js';
import { isMarkedAsPacket } from '../support/packet-mark.js';

const MAX_PLACES = 8;

function packetOf(value: unknown, path: string): Uint8Array {
  if (isBytes(value)) return value;
  const hint = isBytes((Object(value) as { data?: unknown }).data) ? ' (pass its .data)' : '';
  throw invalid(path, `a packet's bytes, as a Uint8Array${hint}`, value);
}

const MATCHERS: Parameters<ExpectStatic['extend']>[0] = {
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
};

const SERIALIZER: Parameters<ExpectStatic['addSnapshotSerializer']>[0] = {
  test: isMarkedAsPacket,
  serialize(bytes: Uint8Array, { indent, spacingOuter, min }, indentation) {
    const lines = formatPacket(bytes).split('\n');
    const body = min ? lines.join('; ') : lines.map((line) => indentation + indent + line).join('\n');
    return `Packet {${spacingOuter}${body}${spacingOuter}${indentation}}`;
  },
};

export function installPacketMatchers(expect: ExpectStatic): void {
  expect.extend(MATCHERS);
  expect.addSnapshotSerializer(SERIALIZER);
}
