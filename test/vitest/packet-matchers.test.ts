import { stripVTControlCharacters } from 'node:util';
import { describe, expect, test } from 'vitest';
import * as p from '../../src/vitest/packet-entry.js';
import { asNobody, bin, project, shell, thrownBy } from '../support/scratch.js';

const { arp, eth, icmp, ipv4, ipv6, packet, tcp, udp, vlan, vxlan } = p;
const failure = (assertion: () => void) => stripVTControlCharacters(thrownBy(assertion).message);
const plain = packet(eth(), ipv4(), udp({ sport: 1234, dport: 53 }), 'hi');

describe('toEqualPacket', () => {
  test('compares bytes, whatever holds them', () => {
    expect(Buffer.from(plain)).toEqualPacket(plain);
    expect({ data: plain }).toEqual({ data: expect.toEqualPacket(plain.slice()) });
    expect(plain).not.toEqualPacket(plain.slice(0, -1));
    expect(failure(() => expect(plain).not.toEqualPacket(plain))).toMatch(/^Expected another packet[^]*dport=53/);
  });

  test('shows fields by layer, and the rest in hex', () => {
    const frame = (ttl: number, text: string) => packet(eth(), ipv4({ ttl }), udp({ checksum: 0 }), text);
    expect(failure(() => expect(frame(63, 'hallo')).toEqualPacket(frame(64, 'hello')))).toMatchInlineSnapshot(`
      "The packets differ in ipv4.ttl, ipv4.checksum and payload.

      - Expected
      + Received

        eth
        ipv4
      -   ttl: 64
      +   ttl: 63
      -   checksum: 0x66ca
      +   checksum: 0x67ca
        udp
        payload
      -   0000  68 65 6c 6c 6f                                   |hello|
      +   0000  68 61 6c 6c 6f                                   |hallo|
                   ^^"
    `);
  });

  test('an added tunnel or a missing tag does not shift the other layers', () => {
    const wrapped = packet(eth(), ipv4({ dst: '10.9.9.9' }), ipv4(), tcp());
    expect(failure(() => expect(wrapped).toEqualPacket(packet(eth(), vlan(), ipv4(), tcp())))).toContain(
      'differ in eth.type, vlan (missing) and ipv4#1 (unexpected).',
    );
  });

  test('a long difference is cut short', () => {
    const filled = (byte: number) => packet(eth(), new Uint8Array(1600).fill(byte));
    expect(failure(() => expect(filled(1)).toEqualPacket(filled(2)))).toMatch(/and 84 more rows$/);
    expect(failure(() => expect(packet(eth())).toEqualPacket(filled(2)))).toMatch(/and 84 more rows$/);
  });

  test('what is not a packet is an error, also after not', () => {
    expect(() => expect({ retval: 0, data: plain }).not.toEqualPacket(plain)).toThrow('pass its .data');
    expect(() => expect(plain).not.toEqualPacket(undefined as any)).toThrow('The argument of toEqualPacket() must be');
  });
});

describe('toHaveValidChecksums', () => {
  test('names each wrong layer with both values, inside tunnels too', () => {
    const inner = [eth(), ipv4({ checksum: 0x1234 }), udp({ sport: 1234, dport: 53, checksum: 1 }), 'hi'];
    const message = failure(() => expect(packet(eth(), ipv4(), udp(), vxlan(), ...inner)).toHaveValidChecksums());
    expect(message.split('\n\n')[0].split('\n')).toEqual([
      'ipv4#2.checksum is 0x1234, but should be 0x66cd',
      'udp#2.checksum is 0x0001, but should be 0x7e67',
    ]);
  });

  test.each([
    ['UDP over IPv4 without one', [ipv4(), udp({ checksum: 0 })]],
    ['a tunnel over IPv6 without one', [ipv6(), udp({ checksum: 0 }), vxlan(), eth(), arp()]],
    ['padding', [ipv4(), tcp(), p.padding(Uint8Array.of(1, 2, 3))]],
    ['a cut quote', [ipv4(), icmp({ type: 11 }), plain.slice(14, -1)]],
    ['negative zero', [ipv4({ id: 0x66cd, checksum: 0xffff }), udp(), 'hi']],
    ['ARP', [arp()]],
  ])('accepts %s', (_, parts) => expect(packet(eth(), ...parts)).toHaveValidChecksums());

  test.each([
    ['udp', [ipv6(), udp({ checksum: 0 })]],
    ['tcp', [ipv4(), tcp({ checksum: 0 })]],
    ['icmp', [ipv4(), icmp({ type: 0, checksum: 0 })]],
    ['gre', [ipv4(), p.gre({ checksum: 0 }), ipv4()]],
    ['ipv4#2', [ipv4(), icmp(), ipv4({ checksum: 0 })]],
  ])('refuses zero in %s', (label, parts) => {
    expect(failure(() => expect(packet(eth(), ...parts)).toHaveValidChecksums())).toContain(
      `${label}.checksum is 0x0000`,
    );
  });

  test.each([
    ['the packet is malformed: ipv4 at byte 14 claims 30 bytes', plain.slice(0, -1)],
    ['the packet is malformed: eth at byte 0', new Uint8Array()],
    ['which is neither IP nor ARP', packet(ipv4({ checksum: 1 }), udp())],
    [
      'no header gives the addresses',
      packet(eth(), ipv6(), p.ipv6Routing({ type: 3, segmentsLeft: 1 }), tcp({ checksum: 1 })),
    ],
  ])('passes neither way when %s', (reason, bytes) => {
    expect(() => expect(bytes).toHaveValidChecksums()).toThrow(reason);
    expect(() => expect(bytes).not.toHaveValidChecksums()).toThrow(reason);
  });

  test('takes the options of dissect, and says what was right after not', () => {
    const check = () => expect(plain.slice(14)).not.toHaveValidChecksums({ from: 'ipv4' });
    expect(failure(check)).toContain('Expected a wrong checksum, but it is right in ipv4 and udp.');
  });
});

test('snapshots show a packet by layer, and other bytes as ever', () => {
  expect({ frame: plain, other: Uint8Array.of(1, 2) }).toMatchInlineSnapshot(`
    {
      "frame": Packet {
        eth dst=02:00:00:00:00:02 src=02:00:00:00:00:01 type=0x0800
        ipv4 length=30 ttl=64 protocol=17 checksum=0x66cd src=10.0.0.1 dst=10.0.0.2
        udp sport=1234 dport=53 length=10 checksum=0x7e67
        payload length=2
          0000  68 69                                            |hi|
      },
      "other": Uint8Array [
        1,
        2,
      ],
    }
  `);
});

test('the text of every layer stays as snapshots have it', () => {
  const bytes = packet(
    ...[eth(), vlan({ priority: 1 }), ipv6(), p.ipv6HopByHop(), p.ipv6Routing(), p.ipv6Fragment(), p.ipv6DestOptions()],
    ...[p.gre({ key: 1 }), ipv4(), udp(), p.gtpu(), ipv4(), udp(), p.geneve(), eth(), ipv4(), udp(), vxlan(), eth()],
    ...[ipv6(), p.icmpv6(), ipv6(), ipv4(), icmp(), ipv4(), tcp({ options: [{ mss: 1 }, { kind: 9 }] }), p.padding(1)],
  );
  expect(`${p.formatPacket(bytes)}\n${p.formatPacket(packet(eth(), arp()))}`).toMatchInlineSnapshot(`
    "eth dst=02:00:00:00:00:02 src=02:00:00:00:00:01 type=0x8100
    vlan priority=1 id=1 type=0x86dd
    ipv6 payloadLength=356 nextHeader=0 hopLimit=64 src=2001:db8::1 dst=2001:db8::2
    ipv6HopByHop nextHeader=43 headerLength=8
    ipv6Routing nextHeader=44 headerLength=24 type=4 segmentsLeft=0 lastEntry=0 segments=[2001:db8::2]
    ipv6Fragment nextHeader=60 fragmentOffset=0 id=0
    ipv6DestOptions nextHeader=47 headerLength=8
    gre keyPresent=true protocol=0x0800 key=1
    ipv4 length=300 ttl=64 protocol=17 checksum=0x65bf src=10.0.0.1 dst=10.0.0.2
    udp sport=49152 dport=2152 length=280 checksum=0x0454
    gtpu type=255 length=264 teid=0
    ipv4 length=264 ttl=64 protocol=17 checksum=0x65e3 src=10.0.0.1 dst=10.0.0.2
    udp sport=49152 dport=6081 length=244 checksum=0xb5bc
    geneve protocol=0x6558 vni=0
    eth dst=02:00:00:00:00:02 src=02:00:00:00:00:01 type=0x0800
    ipv4 length=214 ttl=64 protocol=17 checksum=0x6615 src=10.0.0.1 dst=10.0.0.2
    udp sport=49152 dport=4789 length=194 checksum=0xeaca
    vxlan vni=0
    eth dst=02:00:00:00:00:02 src=02:00:00:00:00:01 type=0x86dd
    ipv6 payloadLength=124 nextHeader=58 hopLimit=64 src=2001:db8::1 dst=2001:db8::2
    icmpv6 type=1 code=0 checksum=0xe2d2
    ipv6 payloadLength=76 nextHeader=4 hopLimit=64 src=2001:db8::1 dst=2001:db8::2
    ipv4 length=76 ttl=64 protocol=1 checksum=0x66af src=10.0.0.1 dst=10.0.0.2
    icmp type=3 code=0 checksum=0x1125
    ipv4 length=48 ttl=64 protocol=6 checksum=0x66c6 src=10.0.0.1 dst=10.0.0.2
    tcp sport=49152 dport=80 seq=0 ack=0 headerLength=28 flags=S window=65535 checksum=0xb080 options=[{mss: 1}, {kind: 9, data: <>}]
    padding length=1
      0000  00                                               |.|
    eth dst=02:00:00:00:00:02 src=02:00:00:00:00:01 type=0x0806
    arp operation=1 senderMac=02:00:00:00:00:01 senderIp=10.0.0.1 targetMac=00:00:00:00:00:00 targetIp=10.0.0.2"
  `);
});

describe('the built ebpftest/packet', () => {
  test('works outside vitest, for any user', () => {
    const script = "import { eth, packet } from 'ebpftest/packet'; console.log(packet(eth()).length);";
    const user = process.getuid?.() === 0 ? asNobody : [];
    expect(shell([...user, process.execPath, 'use.js'], { cwd: project({ 'use.js': script }) }).output).toBe('14\n');
  });

  test('can be required', () => {
    const script = "const { eth, packet } = require('ebpftest/packet'); console.log(packet(eth()).length);";
    expect(shell([process.execPath, 'use.cjs'], { cwd: project({ 'use.cjs': script }) }).stdout).toBe('14\n');
  });

  test('brings its matchers and types along', () => {
    const cwd = project({
      'use.test.ts': `
        import { expect, test } from 'vitest';
        import { dissect, eth, ipv4, packet, type Layer } from 'ebpftest/packet';
        test('it', () => {
          const bytes = packet(eth(), ipv4());
          expect(bytes).toEqualPacket(packet(...dissect(bytes)));
          expect(bytes).toHaveValidChecksums();
          const ip: Layer<'ipv4'> | undefined = dissect(bytes).find((item) => item.layer === 'ipv4');
          expect(ip?.ttl satisfies number | undefined).toBe(64);
          // @ts-expect-error
          expect(() => ipv4({ hopLimit: 1 })).toThrow();
        });`,
    });
    expect(shell([bin('vitest'), 'run'], { cwd }).output).toMatch(/Tests +1 passed/);
    const flags = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext'];
    expect(shell([bin('tsc'), ...flags, 'use.test.ts'], { cwd })).toMatchObject({ status: 0, output: '' });
  });
});
