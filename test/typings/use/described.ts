import { expect, expectTypeOf } from 'vitest';
import { ANY, inOrder, kernelStruct, openSpec, userMemory } from 'ebpftest';
import type { Collection, Input } from 'ebpftest';
import gateway from './gateway.bpf.c';
import type { Description, Route } from './gateway.bpf.c';
import compiled from './router.o';
import probes from './probes.bpf.c';
import router from './router.bpf.c';
import stores from './stores.bpf.c';
import values from './values.bpf.c';

export function programs() {
  const { programs } = router.load({ programs: ['meter'] });
  const result = programs.ingress.run({ ctx: { mark: 1, cb: [7], tstamp: 5 } });
  expectTypeOf(result.ctx.mark).toEqualTypeOf<number>();
  expectTypeOf(result.ctx.tstamp).toEqualTypeOf<bigint>();
  compiled.load().programs.ingress.run({ ctx: result.ctx, data: result.data });
  // @ts-expect-error: no such program
  programs.metre.run();
  // @ts-expect-error: no such program
  router.load({ programs: ['metre'] });
  // @ts-expect-error: the kernel fills it in
  programs.meter.run({ ctx: { len: 1 } });
  // @ts-expect-error: XDP has no mark
  stores.load().programs.guard.run({ ctx: { mark: 1 } });
}

export function variables() {
  const { variables } = values.load({ variables: { scale: 2n, test_input: { to: 1 } } });
  const sample = variables.sample.get();
  expectTypeOf(sample).toExtend<{ big: bigint; flag: boolean; colour: number; name: string; mac: Uint8Array }>();
  expectTypeOf(sample.grid).toEqualTypeOf<number[][]>();
  expectTypeOf(sample.octets).toEqualTypeOf<Uint8Array>();
  expectTypeOf(values.enums.colour.GREEN).toEqualTypeOf<2>();
  variables.sample.set(sample);
  variables.sample.set(variables.sample.bytes());
  variables.sample.set({ big: 1, colour: 'GREEN', address: '10.0.0.1', mac: '02:00:00:00:00:01', grid: [[1]] });
  expect(variables.sample).toHold({ big: ANY, grid: [[expect.any(Number)]] });
  // @ts-expect-error: no such enumerator
  variables.sample.set({ colour: 'BLUE' });
  // @ts-expect-error: no such field, although Uint8Array has one
  variables.sample.set({ small: 1, length: 1 });
  // @ts-expect-error: a struct is no number
  variables.sample.set(1);
  // @ts-expect-error: a matcher cannot be written
  variables.runs.set(ANY);
  // @ts-expect-error: no such field
  expect(variables.sample).toHold({ smal: 1 });
  // @ts-expect-error: it is const
  variables.scale.set(1);
  // @ts-expect-error: no such variable
  values.load({ variables: { scales: 1 } });
  // @ts-expect-error: the file has no variables at all
  router.load({ variables: { scale: 1 } });
}

export function maps() {
  const { maps, programs } = stores.load({ maps: { blocked: { maxEntries: 1 } } });
  maps.blocked.set({ length: 8, address: '10.0.0.0' }, 7);
  expectTypeOf(maps.blocked.entries()).toEqualTypeOf<[{ length: number; address: number }, number][]>();
  expectTypeOf(maps.seen.get(0)).toEqualTypeOf<bigint[] | undefined>();
  expectTypeOf(maps.seen.sum(0)).toEqualTypeOf<bigint | undefined>();
  maps.seen.set(0, 1);
  const routed = router.load();
  routed.maps.stages.set(1, routed.programs.deliver);
  // @ts-expect-error: it is not per-CPU
  maps.blocked.sum({});
  // @ts-expect-error: no such field
  maps.blocked.get({ adress: 1 });
  // @ts-expect-error: it holds numbers
  maps.seen.set(0, programs.guard);
  // @ts-expect-error: it holds programs
  routed.maps.stages.set(1, 5);
  // @ts-expect-error: no such map
  stores.load({ maps: { block: { maxEntries: 1 } } });
}

export function events() {
  const bpf = stores.load({ printk: true });
  const { blocked, backlog, verdicts, samples } = bpf.maps;
  blocked.setMany([['10.0.0.0/8', 1]]);
  backlog.push(1n);
  expectTypeOf(backlog.pop()).toEqualTypeOf<number | undefined>();
  expectTypeOf(verdicts.read('verdict')).toEqualTypeOf<{ source: number; rule: number }[]>();
  expectTypeOf(samples.read('struct verdict')).toEqualTypeOf<{ source: number; rule: number }[]>();
  expectTypeOf(samples.read<bigint>('__u64')).toEqualTypeOf<bigint[]>();
  expectTypeOf(samples.read()).toEqualTypeOf<Uint8Array[]>();
  expectTypeOf(bpf.printed()).toEqualTypeOf<string[]>();
  // @ts-expect-error: a queue has no keys
  backlog.get(0);
  // @ts-expect-error: a trie is no ring buffer
  blocked.read();
}

export function tracers() {
  const { programs } = probes.load();
  programs.on_read.run({ args: [kernelStruct('file', { f_inode: { i_ino: 42 } }), 0, 4096n] });
  programs.after_read.run({ ret: -13 });
  programs.on_open.run({ ctx: { args: [0, userMemory('notes.txt')] } });
  expectTypeOf(programs.steer.run({ ctx: { user_port: 1, sk: { family: 2 } } }).ctx.user_port).toEqualTypeOf<number>();
  // @ts-expect-error: no such field
  programs.steer.run({ ctx: { usr_port: 1 } });
}

export function cost() {
  const { meter } = router.load().programs;
  expectTypeOf(meter.stats.stackDepth + meter.benchmark({ ctx: { mark: 1 }, runs: 9 }).nsPerRun).toBeNumber();
  // @ts-expect-error: each run is a call of its own
  meter.benchmark({ repeat: 2 });
}

export function mocks() {
  const { mocks, maps } = gateway.load({
    mock: ['find_route', 'find_peer', 'blend', 'audit', 'bpf_ktime_get_ns'],
    spy: ['bpf_map_update_elem', 'bpf_map_lookup_elem'],
    fake: { score: 'double_score' },
  });
  inOrder(mocks.score.expect(ANY).returns(1n).times(2), mocks.blend.expect(1, 2, 3, 4, 5, 6, 7));
  mocks.find_route.expect('10.0.0.1', { mtu: ANY }).sets({ route: { ifindex: 4 } });
  mocks.find_route.expect(7, null);
  mocks.find_route.mockImplementation((destination, route) => void (route.ifindex = destination + 1));
  mocks.find_peer.mockReturnValue({ trusted: 9 }).mockReturnValueOnce(null).mockClear().mockReturnValue({ id: 1 });
  mocks.score.mockImplementation((round) => 10 ** round).mockNthReturnValue(3, -12);
  mocks.audit.mockImplementation(() => {});
  mocks.bpf_ktime_get_ns.mockReturnValue(1000);
  mocks.bpf_map_update_elem.expect(maps.hits, 1, { value: 2n }, 0).returns(-7);
  mocks.bpf_map_lookup_elem.expect('peers', ANY).returns({ trusted: 1 });
  expectTypeOf(mocks.score.mock.calls).toEqualTypeOf<[round: number][]>();
  expectTypeOf(mocks.find_route.mock.calls[0][1]).toExtend<Route>();
  expect(mocks.score).toHaveBeenCalledBefore(mocks.audit);
  router
    .load({ mock: ['deliver'] })
    .mocks.deliver.mockImplementation((skb) => skb.data.length + skb.len)
    .expect({ cb: [7] });
  // @ts-expect-error: too few arguments
  mocks.blend.expect(1, 2, 3, 4, 5, 6);
  // @ts-expect-error: too many arguments
  mocks.bpf_ktime_get_ns.expect(ANY);
  // @ts-expect-error: no such field
  mocks.find_route.expect(ANY, { mut: 1 });
  // @ts-expect-error: it is no pointer
  mocks.find_route.expect(ANY, ANY).sets({ destination: 1 });
  // @ts-expect-error: it has no pointers
  mocks.score.expect(ANY).sets({ round: 1 });
  // @ts-expect-error: it returns an int
  mocks.score.mockReturnValue({ id: 1 });
  // @ts-expect-error: it returns an int
  mocks.score.mockImplementation(() => 'many');
  // @ts-expect-error: it returns nothing
  mocks.audit.expect(ANY).returns(1);
  // @ts-expect-error: not mocked
  mocks.fold.expect(1);
  // @ts-expect-error: nothing is mocked
  gateway.load().mocks.score.expect(1);
  // @ts-expect-error: no such function
  gateway.load({ mock: ['scor'] });
  // @ts-expect-error: no such function
  gateway.load({ fake: { scor: 'double_score' } });
  // @ts-expect-error: no such function
  gateway.load({ fake: { score: 'triple_score' } });
  // @ts-expect-error: the file never calls it
  gateway.load({ mock: ['bpf_get_prandom_u32'] });
}

export function functions() {
  const { functions } = gateway.load({ call: ['fold', 'first_byte', 'find_peer'] });
  expectTypeOf(functions.fold(1n)).toEqualTypeOf<number>();
  expectTypeOf(functions.find_peer(1)?.trusted).toEqualTypeOf<number | undefined>();
  functions.first_byte(new Uint8Array(20), null, { value: 0 });
  router.load({ call: ['charge'] }).functions.charge({ ctx: { mark: 1 } }, { cost: 1 });
  // @ts-expect-error: data_end takes null
  functions.first_byte(new Uint8Array(20), 0, { value: 0 });
  // @ts-expect-error: too few arguments
  functions.fold();
  // @ts-expect-error: not named in call
  functions.blend(1, 2, 3, 4, 5, 6, 7);
}

export function annotations() {
  const bpf: Collection<Description, 'score'> = openSpec<Description>('gateway.bpf.c').load({
    mock: ['score', 'audit'],
  });
  const routes: Input<Route>[] = [{}, { mtu: 1500n }];
  // @ts-expect-error: score is not mocked in it
  const other: Collection<Description, 'score'> = gateway.load();
  return [bpf, routes, other];
}
