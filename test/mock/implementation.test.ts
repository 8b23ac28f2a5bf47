import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../src/index.js';
import { cFile, dnsQuery, fixture } from '../support/bpf.js';

skipIfIncapable();

const gateway = openSpec(fixture('gateway'));
const tally = () => gateway.load({ mock: ['score'], programs: ['tally'] });

test('the function is asked once for each call, and effects happen once', () => {
  const { programs, mocks, maps, variables } = tally();
  const asked: number[] = [];
  maps.hits.set(1, 0);
  mocks.score.mockImplementation((round: any) => (asked.push(round), 10 ** round));
  expect(programs.tally.run({ repeat: 2 }).retval).toBe(111);
  expect([asked, variables.entered.get(), maps.hits.get(1)]).toEqual([[0, 1, 2, 0, 1, 2], 2, 2n]);
  expect(mocks.score.mock.results.map(({ value }) => value)).toEqual([1, 10, 100, 1, 10, 100]);
});

test('entries that an undone run added are gone, and the packet is changed once', () => {
  const { programs, mocks, maps } = openSpec(fixture('helpers')).load({
    spy: ['bpf_map_update_elem'],
    programs: ['store_three'],
  });
  mocks.bpf_map_update_elem.mockImplementationOnce(() => -1).mockNthReturnValue(3, -1);
  expect([programs.store_three.run().retval, maps.sessions.keys()]).toEqual([3, [2]]);
  expect(mocks.bpf_map_update_elem.mock.results.map(({ value }) => value)).toEqual([-1, 0n, -1]);

  const bpf = openSpec(fixture('calls')).load({ mock: ['edit'], programs: ['edit_packet'] });
  bpf.mocks.edit.mockImplementation((flow: any) => void flow.address++);
  expect(bpf.programs.edit_packet.run({ data: dnsQuery() }).data).toEqual(dnsQuery().with(3, 1));
});

test('what it throws comes out of run(), and the run is undone', () => {
  const { programs, mocks, variables } = tally();
  const failure = new RangeError('no score');
  mocks.score.mockImplementationOnce(() => 1).mockThrowOnce(failure);
  expect(() => programs.tally.run()).toThrow(failure);
  expect([mocks.score.mock.results[1], variables.entered.get()]).toEqual([{ type: 'throw', value: failure }, 0]);
  mocks.score.mockReturnValue(2);
  expect(programs.tally.run().retval).toBe(6);
});

test('its changes to pointers reach the program, and the record keeps what was passed', () => {
  const { programs, mocks } = gateway.load({ mock: ['find_route'], programs: ['forward'] });
  mocks.find_route.mockImplementation(
    (destination: any, route: any) => void Object.assign(route, { ifindex: destination, mtu: 1500 }),
  );
  expect([7, 0, 8].map((mark) => programs.forward.run({ ctx: { mark } }).retval)).toEqual([7, 0, 8]);
  expect(mocks.find_route).toHaveBeenLastCalledWith(8, { ifindex: 0, mtu: 0 });
});

test('what sets() gives is written beside its own changes', () => {
  const { programs, mocks } = gateway.load({ mock: ['find_route'], programs: ['forward'] });
  mocks.find_route.expect(0, {}).sets({ route: { mtu: 1500 } });
  mocks.find_route.mockImplementation((_, route: any) => void (route.ifindex = 3));
  expect(programs.forward.run().retval).toBe(3);
});

test("reruns confine no other code to a CPU, and are not held up by another program's helpers", () => {
  const path = cFile(`__weak __noinline int ask(int n) { return n; }
    SEC("tc") int plain(struct __sk_buff *skb) { return ask(1); }
    SEC("tc") int mirror(struct __sk_buff *skb) { return skb->mark ? bpf_clone_redirect(skb, 0, 0) : ask(1); }`);
  const { programs, mocks } = openSpec(path).load({ mock: ['ask'] });
  const allowed = () => /Cpus_allowed_list:\s*(.*)/.exec(readFileSync('/proc/thread-self/status', 'utf8'))![1];
  const before = allowed();
  mocks.ask.mockImplementation(() => (allowed() === before ? 5 : 6));
  expect([programs.plain.run().retval, allowed()]).toEqual([5, before]);
  expect(() => programs.mirror.run()).toThrow(/cannot be undone.*Mock bpf_clone_redirect/);
});

test('it can return a pointer or null', () => {
  const { programs, mocks } = gateway.load({ mock: ['find_peer'], programs: ['admit'] });
  mocks.find_peer.mockImplementation((id) => (id ? { trusted: id } : null));
  expect([4, 0, 5].map((mark) => programs.admit.run({ ctx: { mark } }).retval)).toEqual([4, -1, 5]);
});

test('it may use another collection', () => {
  const [outer, inner] = [tally(), tally()];
  inner.mocks.score.mockReturnValue(1);
  outer.mocks.score.mockImplementation((round: any) => inner.programs.tally.run().retval + round);
  expect(outer.programs.tally.run().retval).toBe(12);
});

describe('it is stopped', () => {
  test.each([
    ['a result out of range', () => 2 ** 40, /result of score\(\).*out of range/],
    ['a promise', async () => 1, /promise/],
  ])('for %s', (_, implementation, message) => {
    const { programs, mocks } = tally();
    mocks.score.mockImplementation(implementation);
    expect(() => programs.tally.run()).toThrow(message);
  });

  test('for looking at its own collection, which is not paused at the call', () => {
    const { programs, mocks, variables } = tally();
    mocks.score.mockImplementation(() => variables.entered.get());
    expect(() => programs.tally.run()).toThrow(/variable entered inside a mock's implementation/);
  });

  test('where a rerun differs, with the helper to mock, and works once that is mocked', () => {
    const open = (mock: string[]) => openSpec(fixture('helpers')).load({ mock, programs: ['lottery'] });
    const loose = open(['judge']);
    loose.mocks.judge.mockImplementation(() => 1);
    expect(() => loose.programs.lottery.run()).toThrow(/judge\(\) was not the same.*Mock bpf_get_prandom_u32/);

    const { programs, mocks } = open(['judge', 'bpf_get_prandom_u32']);
    mocks.bpf_get_prandom_u32.mockReturnValueOnce(4);
    mocks.judge.mockImplementation((n: any) => n + 1);
    expect(programs.lottery.run().retval).toBe(6);
  });
});
