/** Generators of good and of damaged packets and captures. FUZZ_SEED and FUZZ_RUNS choose the cases. */
import fc from 'fast-check';
import { packet } from '../../src/packet/index.js';

export { fuzzing } from '../support/fuzz.js';

const bits = (n: number) => fc.integer({ min: 0, max: 2 ** n - 1 });
const bytes = (minLength: number, maxLength = minLength) => fc.uint8Array({ minLength, maxLength });
const layer = (name: string, fields: Record<string, fc.Arbitrary<unknown>>, requiredKeys: string[] = []) =>
  fc.record(fields, { requiredKeys, noNullPrototype: true }).map((given): any => ({ layer: name, ...given }));
const one = (key: string, value: fc.Arbitrary<unknown>) => value.map((given) => ({ [key]: given }));

const mac = bytes(6).map((wire) => Buffer.from(wire).toString('hex').match(/../g)!.join(':'));
const v4 = fc.ipV4();
// URL prints an address in the canonical form.
const v6 = fc
  .array(fc.oneof(fc.constant(0), bits(16)), { minLength: 7, maxLength: 7 })
  .map((groups) =>
    new URL(`http://[2001:${groups.map((group) => group.toString(16)).join(':')}]`).hostname.slice(1, -1),
  );
const pair = fc.tuple(bits(32), bits(32));
const rawOption = (kind: number) => bytes(0, 6).map((data) => ({ kind, data }));
const ipOptions = fc.array(fc.oneof(one('routerAlert', bits(16)), rawOption(30)), { maxLength: 4 });
const tcpOptions = fc.array(
  fc.oneof(
    fc.constant('nop'),
    one('mss', bits(16)),
    one('windowScale', bits(8)),
    one('sackPermitted', fc.constant(true)),
    one('sack', fc.tuple(pair)),
    one('timestamps', pair),
    rawOption(253),
  ),
  { maxLength: 4 },
);
const highPort = fc.integer({ min: 61_000, max: 62_000 });

const eth = layer('eth', { src: mac, dst: mac });
const vlan = layer('vlan', { id: bits(12), priority: bits(3), dropEligible: fc.boolean() });
const arp = layer('arp', { operation: bits(16), senderMac: mac, senderIp: v4, targetMac: mac, targetIp: v4 });
const common = { dscp: bits(6), ecn: bits(2) };
const ipv4 = layer('ipv4', {
  ...common,
  src: v4,
  dst: v4,
  ttl: bits(8),
  id: bits(16),
  dontFragment: fc.boolean(),
  options: ipOptions,
});
const ipv6 = layer('ipv6', { ...common, src: v6, dst: v6, hopLimit: bits(8), flowLabel: bits(20) });
const extension = fc.oneof(
  layer('ipv6DestOptions', { options: ipOptions }),
  layer('ipv6Fragment', { id: bits(32) }),
  layer(
    'ipv6Routing',
    { segments: fc.array(v6, { minLength: 2, maxLength: 4 }), segmentsLeft: bits(1), tag: bits(16) },
    ['segments'],
  ),
);
const tcp = layer('tcp', {
  sport: highPort,
  dport: highPort,
  seq: bits(32),
  ack: bits(32),
  window: bits(16),
  flags: fc.subarray([...'FSRPAUECN']).map((letters) => letters.join('')),
  options: tcpOptions,
});
const udp = layer('udp', { sport: highPort, dport: highPort });
const tunnelUdp = layer('udp', { sport: highPort });
const echo = (name: string) => layer(name, { id: bits(16), seq: bits(16) });
const gre = layer('gre', { key: bits(32), seq: bits(32), checksumPresent: fc.boolean() });
const vxlan = layer('vxlan', { vni: bits(24) });
const geneveOption = bytes(4).map((data) => ({ class: 0xffff, type: 1, data }));
const geneve = layer('geneve', { vni: bits(24), options: fc.array(geneveOption, { maxLength: 3 }) });
const pduSession = bits(6).map((qfi) => [{ type: 0x85, data: Uint8Array.of(0, qfi) }]);
const gtpu = layer('gtpu', { teid: bits(32), seq: bits(16), extensions: pduSession });

type Stack = fc.Arbitrary<any[]>;
const chain = (...parts: fc.Arbitrary<unknown>[]): Stack => fc.tuple(...parts).map((items) => items.flat());
const upTo = (maxLength: number, part: fc.Arbitrary<unknown>) => fc.array(part, { maxLength });

function stacks(depth: number): { frame: Stack; ip: Stack } {
  const inner = depth > 0 ? stacks(depth - 1) : undefined;
  const tunnels = inner && [
    inner.ip,
    chain(gre, fc.oneof(inner.ip, inner.frame)),
    chain(tunnelUdp, vxlan, inner.frame),
    chain(tunnelUdp, geneve, fc.oneof(inner.ip, inner.frame)),
    chain(tunnelUdp, gtpu, inner.ip),
  ];
  const payload = one('data', bytes(1, 40)).map((given) => ({ layer: 'payload', ...given }));
  const above = (icmp: string) => fc.oneof(chain(fc.oneof(tcp, udp, echo(icmp)), upTo(1, payload)), ...(tunnels ?? []));
  const ip = fc.oneof(
    chain(ipv4, above('icmp')),
    chain(ipv6, upTo(1, layer('ipv6HopByHop', { options: ipOptions })), upTo(1, extension), above('icmpv6')),
  );
  return {
    ip,
    frame: chain(eth, upTo(2, vlan), fc.oneof({ arbitrary: ip, weight: 12 }, { arbitrary: arp, weight: 1 })),
  };
}

/** The layers of a valid frame, with up to three tunnels, and with a random choice of fields given. */
export const layerStack = stacks(3).frame;

export const goodPacket = layerStack.map((layers) => packet(...layers));

/** Overwrites, inserts, removes and cuts. Lengths break most often at the edges of their range. */
export function damaged(original: fc.Arbitrary<Uint8Array>): fc.Arbitrary<Uint8Array> {
  const patch = fc.oneof(
    bytes(1, 4).map((wire) => [...wire]),
    fc.constantFrom([0], [1], [0x7f], [0x80], [0xff], [0, 0], [0xff, 0xff], [0, 0, 0, 0], [0xff, 0xff, 0xff, 0xff]),
  );
  const kind = fc.constantFrom('overwrite', 'overwrite', 'overwrite', 'overwrite', 'insert', 'remove', 'cut');
  const edits = fc.array(fc.record({ kind, at: fc.noBias(fc.nat()), patch }), { minLength: 1, maxLength: 4 });
  return fc.tuple(original, edits).map(([start, list]) => {
    const result = [...start];
    for (const { kind, at, patch } of list) {
      const removed = { overwrite: patch.length, insert: 0, remove: patch.length, cut: Infinity }[kind];
      result.splice(at % (result.length + 1), removed, ...(kind === 'overwrite' || kind === 'insert' ? patch : []));
    }
    return Uint8Array.from(result);
  });
}
