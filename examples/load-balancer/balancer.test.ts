import { expect, test } from 'vitest';
import { XDP, openSpec, skipIfIncapable } from 'ebpftest';
import { arp, dissect, eth, formatPacket, ipv4, packet, readPcap, tcp, udp } from 'ebpftest/packet';

skipIfIncapable();

const spec = openSpec(new URL('./balancer.bpf.c', import.meta.url));

const SELF = { address: '10.0.0.1', mac: '02:00:00:00:00:02' };
const SERVICE = '203.0.113.80';
const BACKENDS = [
  { address: '10.0.1.1', mac: '02:00:00:00:01:01' },
  { address: '10.0.1.2', mac: '02:00:00:00:01:02' },
];

/** HTTP has two backends, and DNS has none. */
function load() {
  const bpf = spec.load({ variables: { own_address: SELF.address }, printk: true });
  bpf.maps.backends.setMany(BACKENDS.entries());
  bpf.maps.services.set({ address: SERVICE, port: 80, protocol: 6 }, { first: 0, count: 2 });
  bpf.maps.services.set({ address: SERVICE, port: 53, protocol: 17 }, { count: 0 });
  return bpf;
}

const fromClient = (ttl = 64) => ipv4({ src: '198.51.100.2', dst: SERVICE, ttl });
const toSelf = eth({ dst: SELF.mac });

test.each([
  { sport: 40000, backend: BACKENDS[0] },
  { sport: 40001, backend: BACKENDS[1] },
])('sends a request from port $sport to $backend.address', ({ sport, backend }) => {
  const request = [tcp({ sport, dport: 80 }), 'GET /'];

  const { retval, data } = load().programs.balance.run({ data: packet(toSelf, fromClient(), ...request) });

  expect(retval).toBe(XDP.TX);
  expect(data).toEqualPacket(
    packet(
      eth({ src: SELF.mac, dst: backend.mac }),
      ipv4({ src: SELF.address, dst: backend.address }),
      fromClient(63),
      ...request,
    ),
  );
});

test.each([
  { what: 'another port', data: packet(toSelf, fromClient(), tcp({ dport: 22 })) },
  { what: 'another protocol', data: packet(toSelf, fromClient(), udp({ dport: 80 })) },
  { what: 'ARP', data: packet(toSelf, arp()) },
])('leaves $what alone', ({ data }) => {
  const result = load().programs.balance.run({ data });

  expect(result.retval).toBe(XDP.PASS);
  expect(result.data).toEqualPacket(data);
});

test.each([
  { reason: 'EXPIRED', data: packet(toSelf, fromClient(1), tcp({ dport: 80 })) },
  { reason: 'NO_BACKEND', data: packet(toSelf, fromClient(), udp({ dport: 53 })) },
])('drops a packet, and reports $reason', ({ reason, data }) => {
  const { programs, maps } = load();

  expect(programs.balance.run({ data }).retval).toBe(XDP.DROP);
  expect(maps.drops.read('drop')).toEqual([{ client: 0xc6336402, reason: spec.enums.reason[reason] }]);
});

test('wraps a SYN', () => {
  const { programs, printed } = load();

  const { data } = programs.balance.run({ data: packet(toSelf, fromClient(), tcp({ sport: 40000, dport: 80 })) });

  expect(printed()).toEqual(['198.51.100.2 goes to 10.0.1.1']);
  expect(formatPacket(data)).toMatchInlineSnapshot(`
    "eth dst=02:00:00:00:01:01 src=02:00:00:00:00:02 type=0x0800
    ipv4 length=60 ttl=64 protocol=4 checksum=0x65bd src=10.0.0.1 dst=10.0.1.1
    ipv4 length=40 ttl=63 protocol=6 checksum=0x154a src=198.51.100.2 dst=203.0.113.80
    tcp sport=40000 dport=80 seq=0 ack=0 flags=S window=65535 checksum=0xaccb"
  `);
});

// The capture has an ARP request, then a SYN, an ACK and a request from each of six clients.
test('keeps each flow of a capture on one backend', () => {
  const { programs, maps } = load();
  const routes = new Set<string>();

  for (const { data } of readPcap(new URL('./clients.pcap', import.meta.url))) {
    const result = programs.balance.run({ data });
    if (result.retval !== XDP.TX) continue;
    expect(result.data).toHaveValidChecksums();
    const [outer, inner] = dissect(result.data).filter((layer) => layer.layer === 'ipv4');
    routes.add(`${inner.src} to ${outer.dst}`);
  }

  expect(routes.size).toBe(6);
  expect([maps.forwarded.sum(0), maps.forwarded.sum(1)]).toEqual([9n, 9n]);
});
