import { expect, expectTypeOf } from 'vitest';
import { ANY, openSpec } from 'ebpftest';
import type { Collection, Program, Spec } from 'ebpftest';

const spec: Spec = openSpec('any.bpf.c');
const { programs, variables, maps, mocks, functions } = spec.load({
  mock: ['f'],
  call: ['g'],
  variables: { x: { y: 1n } },
  maps: { m: { maxEntries: 1 } },
});

expect(variables.x.get().total).toBe(1n);
expect(variables.x.get().grid[1][0] + 1).toBe(2);
expect(variables.x).toHold({ total: ANY });
variables.x.set({ name: 'text', mac: [1] });
expectTypeOf(variables.x.get().total).not.toBeAny();

const program: Program = programs.p;
const result = program.run({ ctx: { mark: 1, cb: [7] } });
export const mark: number = result.ctx.mark;
export const green: number = spec.enums.colour.GREEN;

maps.m.set({ address: '10.0.0.1' }, programs.p);
maps.m.get(0)?.map((cpu) => cpu.packets);
for (const [key, value] of maps.m.entries()) expect(key.port).toBe(value.port);
expect(maps.m.sum(0)?.bytes).toBe(1n);

mocks.f
  .expect(ANY, { cost: 42 })
  .returns(-1)
  .sets({ route: { mtu: 1 } });
mocks.f.mockReturnValue(1n).mockReturnValueOnce({ trusted: 1 }).mockReturnValueOnce(null);
mocks.f.mockImplementation((round) => 10 ** round);
mocks.f.mockImplementation((skb, route) => (route.mtu = skb.data.length + skb.cb[0]));
mocks.f.mockImplementation((now: bigint, peer: { name: string }) => now + BigInt(peer.name));
expect(mocks.f.mock.calls[0][1].cost).toBe(42);
expect(mocks.f).toHaveBeenCalledBefore(mocks.f);
expect(functions.g(1, { value: 0 }).trusted).toBe(1);
// @ts-expect-error: not mocked
mocks.h.expect();

export const shared: Collection = spec.load({ mock: ['f'] });
shared.mocks.h.expect();
const names: string[] = ['f'];
spec.load({ mock: names }).mocks.h.expect();
// @ts-expect-error: no such option
spec.load({ mocks: ['f'] });
