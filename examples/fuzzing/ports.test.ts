/** A port filter, searched for a packet that gets past it. For a longer search, run this with EBPFTEST_FUZZ=60. */
import { expect, test } from 'vitest';
import { XDP, openSpec, skipIfIncapable } from 'ebpftest';
import type { RunResult, Spec } from 'ebpftest';
import { dissect } from 'ebpftest/packet';

skipIfIncapable();
const source = new URL('./ports.bpf.c', import.meta.url);
const [current, old] = [openSpec(source), openSpec(source, { define: { OLD: 1 } })];
const MEMCACHED = 11211;

/** No test gives a packet with this port. The search takes it from the map. */
function filterOf(spec: Spec) {
  const { programs, maps } = spec.load();
  maps.blocked.set(MEMCACHED, 0);
  return programs.filter;
}

function dropsBlockedPort({ retval }: RunResult, input: Uint8Array) {
  const [, ip, udp] = dissect(input);
  if (ip?.layer === 'ipv4' && udp?.layer === 'udp' && udp.dport === MEMCACHED) expect(retval).toBe(XDP.DROP);
}

test('no packet to a blocked port gets through', () => {
  filterOf(current).fuzz({ runs: 2000 }, dropsBlockedPort);
});

test('the same search finds that IP options get past the old version', () => {
  const search = () => filterOf(old).fuzz({ runs: 2000, folder: false }, dropsBlockedPort);

  expect(search).toThrow(/ipv4 .*options=[^]*dport=11211/);
});

test('without options, both versions give the same verdict', () => {
  const reference = filterOf(old);

  filterOf(current).fuzz({ runs: 1000 }, ({ retval }, data) => {
    const hasPlainHeader = (data[14] & 0x0f) === 5;
    if (hasPlainHeader) expect(retval).toBe(reference.run({ data }).retval);
  });
});
