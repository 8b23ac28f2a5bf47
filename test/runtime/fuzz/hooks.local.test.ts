/** Each type of program that takes a packet is searched with inputs that its hook could get. */
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../../src/index.js';
import type { FuzzError, FuzzOptions } from '../../../src/index.js';
import { eth, ipv4, ipv6, packet, readPcap, udp } from '../../../src/packet/index.js';
import { scratch, thrownBy } from '../../support/scratch.js';

skipIfIncapable();
const spec = openSpec(new URL('./hooks.bpf.c', import.meta.url));

function failureIn(name: string, options: FuzzOptions = {}): FuzzError {
  const isDispatch = name === 'dispatch';
  const { programs, maps, variables } = spec.load({ programs: isDispatch ? [name, 'on_xdp'] : [name] });
  if (isDispatch) maps.stages.set(0, programs.on_xdp);
  const error = thrownBy(() =>
    programs[name].fuzz({ folder: false, runs: 3000, ...options }, () => {
      if (variables.found.get()) throw new Error('found');
    }),
  );
  expect(error.cause, error.message).toEqual(new Error('found'));
  return error;
}

const hexOf = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');

test.each([
  'on_xdp',
  'on_devmap',
  'on_cpumap',
  'on_tc',
  'on_flow_dissector',
  'on_lwt_in',
  'on_lwt_xmit',
  'on_socket',
  'on_cgroup_skb',
  'dispatch',
])('%s fails on a frame that ends with the constant', (name) => {
  expect(failureIn(name).inputs.map((input) => hexOf(input.subarray(42)))).toEqual(['5eed1e55']);
});

test.each([
  { name: 'on_sk_msg', input: '00005eed1e55' },
  { name: 'on_sk_skb', input: '00005eed1e55' },
  { name: 'on_sk_reuseport', input: '00000000000000005eed1e55' },
])('$name fails on bytes with no headers, which are saved in a frame and replayed', ({ name, input }) => {
  const folder = scratch();

  const { inputs, message } = failureIn(name, { folder });

  expect(inputs.map(hexOf)).toEqual([input]);
  expect(message).toContain(`\n\n  payload length=${input.length / 2}\n`);
  expect(hexOf(readPcap(join(folder, readdirSync(folder)[0]))[0].data.subarray(12))).toBe(`88b5${input}`);
  expect(failureIn(name, { folder, runs: 1 }).inputs).toEqual(inputs);
});

test('no input is longer than the wire_len of the context', () => {
  const { on_tc } = spec.load({ programs: ['on_tc'] }).programs;
  let longest = 0;

  on_tc.fuzz({ folder: false, runs: 1000, ctx: { wire_len: 60 } }, (_, { length }) => {
    longest = Math.max(longest, length);
  });

  expect(longest).toBeGreaterThan(50);
  expect(longest).toBeLessThanOrEqual(60);
});

test.each([
  { hook: 3, start: 0 },
  { hook: 1, start: 14 },
])('netfilter gets only IP packets at hook $hook, from byte $start on', ({ hook, start }) => {
  const { on_netfilter } = spec.load({ programs: ['on_netfilter'] }).programs;
  const seeds = [packet(eth(), ipv4(), udp()), packet(eth(), ipv6(), udp())];
  const versions = new Set<number>();

  on_netfilter.fuzz(
    { folder: false, runs: 500, seeds, ctx: { hook } },
    (_, input) => void versions.add(input[start] >> 4),
  );

  expect(versions).toEqual(new Set([4, 6]));
});
