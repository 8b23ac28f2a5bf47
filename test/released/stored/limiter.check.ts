import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { ANY, TC, skipIfIncapable } from 'ebpftest';
import { eth, ipv4, packet, readPcap, tcp, udp, vlan } from 'ebpftest/packet';
import spec from './limiter.bpf.c';

skipIfIncapable();

const frames = [packet(eth(), vlan({ id: 5 }), ipv4(), tcp({ dport: 443 }), 'hello'), packet(eth(), ipv4(), udp())];

test('mocks, maps and variables', () => {
  const { programs, mocks, maps, variables } = spec.load({ mock: ['over'], variables: { limit: 3 } });
  variables.mode.set('BLOCK');
  maps.flows.set({ address: '10.0.0.1', port: 80 }, 1);
  mocks.over.expect({ port: 4 }, ANY).sets({ used: 1 }).returns(1);

  expect(programs.limiter.run({ ctx: { mark: 4 } }).retval).toBe(TC.SHOT);
  expect(maps.events.read('struct event')).toEqual([{ rule: 7, note: 'over' }]);
  expect(maps.hits.sum(0)).toBe(0);
});

test('a call', () => {
  expect(spec.load({ call: ['over'] }).functions.over({ port: 9 }, { value: 2 })).toBe(1);
});

test('snapshots of packets', () => {
  expect(frames).toMatchSnapshot();
  expect(spec.load().programs.limiter.run().data).toMatchSnapshot();
});

test('a capture', () => {
  const packets = [...readPcap(fileURLToPath(new URL('./written.pcap', import.meta.url)))];
  expect(packets.map(({ data }) => data)).toEqual(frames);
});
