/** A new shape of arguments costs the load of one small program, and only once. */
import { expect, onTestFinished, test, vi } from 'vitest';
import { openSpec, skipIfIncapable } from '../../src/index.js';
import { kernel } from '../../src/kernel/connection.js';

skipIfIncapable();

const spec = openSpec(new URL('./reloads.bpf.c', import.meta.url));
const call = ['draw', 'count', 'jump'];

/** Gives the names of the programs of each load from now on. */
function watchLoads(): () => string[][] {
  const spy = vi.spyOn(kernel(), 'loadObject');
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.map(([{ programs }]) => programs.map(({ name }) => name));
}

test('a new shape loads only the program that makes the call', () => {
  const { functions, maps } = spec.load({ call });
  const loads = watchLoads();
  expect([functions.count(maps.left), functions.count(maps.right), functions.count(maps.right)]).toEqual([1, 1, 2]);
  expect(loads()).toEqual([['ebpftest_call_count']]);
});

test('a shape that was used before is not loaded again', () => {
  const { functions, maps } = spec.load({ call });
  const both = () => [functions.count(maps.right), functions.count(maps.left)];
  both();
  const loads = watchLoads();
  expect([both(), both()]).toEqual([
    [2, 2],
    [3, 3],
  ]);
  expect(loads()).toEqual([]);
});

test('tail calls keep their targets', () => {
  const { functions, programs } = spec.load({ call });
  expect([functions.jump({}, null), functions.jump({}, 0), functions.jump({}, 1)]).toEqual([9, 9, -1]);
  expect(programs.first.run({ ctx: { mark: 1 } }).retval).toBe(9);
});

test('a mock serves both the programs that stayed and the new one', () => {
  const { functions, programs, mocks } = spec.load({ call, mock: ['bpf_get_prandom_u32'] });
  mocks.bpf_get_prandom_u32.mockReturnValueOnce(10).mockReturnValueOnce(20).mockReturnValueOnce(30);
  expect(functions.draw(1)).toBe(11);
  const loads = watchLoads();
  expect([functions.draw(null), programs.first.run().retval]).toEqual([20, 31]);
  expect(loads()).toEqual([['ebpftest_call_draw']]);
});

test('a mock that is now given another map records that map, from calls and from programs', () => {
  const { functions, programs, maps, mocks } = spec.load({ call, spy: ['bpf_map_lookup_elem'] });
  functions.count(maps.right);
  programs.first.run();
  functions.count(maps.left);
  functions.count(maps.right);
  const given = mocks.bpf_map_lookup_elem.mock.calls.map(([map]) => map);
  expect(given).toEqual(['right', 'left', 'left', 'right']);
});
