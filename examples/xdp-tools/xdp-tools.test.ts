/** Two programs as Debian ships them in libxdp1, tested without their source. */
import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { ANY, XDP, openSpec, skipIfIncapable } from 'ebpftest';
import { eth, ipv4, packet, tcp, udp } from 'ebpftest/packet';

skipIfIncapable();

function shipped(name: string) {
  const files = execFileSync('dpkg', ['-L', 'libxdp1'], { encoding: 'utf8' }).split('\n');
  return openSpec(files.find((file) => file.endsWith(`/${name}`))!);
}

describe('xdp-filter, told to drop UDP to port 53', () => {
  const [DESTINATION, UDP] = [1 << 1, 1 << 3];

  test.each([
    { what: 'UDP to 53', transport: udp({ dport: 53 }), verdict: XDP.DROP },
    { what: 'UDP from 53', transport: udp({ sport: 53, dport: 4000 }), verdict: XDP.PASS },
    { what: 'TCP to 53', transport: tcp({ dport: 53 }), verdict: XDP.PASS },
  ])('gives $what verdict $verdict, and counts it', ({ transport, verdict }) => {
    const { programs, maps } = shipped('xdpfilt_alw_all.o').load();
    // The key is a plain __u32 that holds the port in network order.
    maps.filter_ports.set(0x3500, DESTINATION | UDP);

    expect(programs.xdpfilt_alw_all.run({ data: packet(eth(), ipv4(), transport) }).retval).toBe(verdict);
    expect(maps.xdp_stats_map.sum(verdict)).toMatchObject({ packets: 1n });
  });
});

test("libxdp's dispatcher stops at the first verdict that does not chain", () => {
  const { programs, mocks } = shipped('xdp-dispatcher.o').load({
    mock: ['prog0', 'prog1', 'prog2'],
    variables: { conf: { num_progs_enabled: 3, chain_call_actions: [1 << XDP.PASS, 1 << XDP.PASS] } },
  });
  mocks.prog0.expect(ANY).returns(XDP.PASS);
  mocks.prog1.expect(ANY).returns(XDP.DROP);

  expect(programs.xdp_dispatcher.run().retval).toBe(XDP.DROP);
});
