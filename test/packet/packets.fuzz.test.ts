import fc from 'fast-check';
import { expect, test } from 'vitest';
import { auditChecksums } from '../../src/packet/audit.js';
import { diffPackets } from '../../src/packet/diff.js';
import { PacketError, dissect, eth, formatPacket, fragment, ipv6, packet } from '../../src/packet/index.js';
import { PROTOCOLS } from '../../src/packet/protocols.js';
import { damaged, fuzzing, goodPacket, layerStack } from './arbitraries.js';

const headerName = fc.constantFrom(...(Object.keys(PROTOCOLS) as (keyof typeof PROTOCOLS)[]));

function succeedsOrExplains(action: () => unknown) {
  try {
    action();
  } catch (error) {
    expect(error).toBeInstanceOf(PacketError);
  }
}

test('building and then dissecting gives the fields back', () => {
  const property = fc.property(layerStack, (layers) => {
    expect(dissect(packet(...layers))).toMatchObject(layers);
    expect(auditChecksums(packet(...layers))).toMatchObject({ wrong: [], doubt: undefined });
  });
  fc.assert(property, fuzzing(400));
});

test('a damaged packet dissects into layers that build the same bytes', () => {
  const property = fc.property(damaged(goodPacket), fc.integer({ min: 20, max: 200 }), (bytes, mtu) => {
    expect(packet(...dissect(bytes))).toEqual(bytes);
    auditChecksums(bytes);
    succeedsOrExplains(() => fragment(bytes, { mtu }));
  });
  fc.assert(property, fuzzing(1000));
});

test('so does noise, read as any header', () => {
  const noise = fc
    .array(fc.oneof(fc.nat(255), fc.nat(4)), { maxLength: 120, size: 'max' })
    .map((wire) => Uint8Array.from(wire));
  const property = fc.property(noise, headerName, (bytes, from) => {
    expect(packet(...dissect(bytes, { from }))).toEqual(bytes);
    auditChecksums(bytes, { from });
  });
  fc.assert(property, fuzzing(2000));
});

test('any difference shows in the diff and in the text', () => {
  const pairs = goodPacket.chain((bytes) => fc.tuple(fc.constant(bytes), damaged(fc.constant(bytes))));
  const property = fc.property(pairs, ([a, b]) => {
    const differ = Buffer.compare(a, b) !== 0;
    expect(diffPackets(a, b).places.length > 0).toBe(differ);
    expect(formatPacket(a) !== formatPacket(b)).toBe(differ);
  });
  fc.assert(property, fuzzing(500));
});

test('any value in any field builds, or is refused with our own error', () => {
  const key = fc.constantFrom(
    'kind',
    'data',
    'class',
    'type',
    'mss',
    'sack',
    'timestamps',
    'routerAlert',
    'constructor',
  );
  const junk = fc.oneof(
    fc.anything({ key, withBigInt: true, withTypedArray: true, withSparseArray: true, maxDepth: 2 }),
    fc.ipV6(),
  );
  const part = headerName.chain((layer) =>
    fc
      .tuple(fc.constantFrom(...Object.keys(PROTOCOLS[layer].fields)), junk)
      .map(([name, value]) => ({ layer, [name]: value })),
  );
  const property = fc.property(fc.oneof(part, part, junk), (given: any) => {
    succeedsOrExplains(() => packet(eth(), ipv6({ nextHeader: 0 }), given));
  });
  fc.assert(property, fuzzing(2000));
});
