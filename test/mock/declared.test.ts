import { expect, test } from 'vitest';
import { ANY, openSpec, skipIfIncapable } from '../../src/index.js';

skipIfIncapable();
const spec = openSpec(new URL('./declared.bpf.c', import.meta.url));

test('a function that is only declared is mocked, with the names that its declaration has', () => {
  const { programs, mocks } = spec.load({ mock: ['find_route'], programs: ['forward'] });
  mocks.find_route.expect(7, ANY, 0).sets({ route: { ifindex: 4 } });
  expect(programs.forward.run({ ctx: { mark: 7 } }).retval).toBe(4);
});

test("a declared function's parameter also goes by its number", () => {
  const { programs, mocks } = spec.load({ mock: ['find_route'], programs: ['forward'] });
  mocks.find_route.expect(7, ANY, 0).sets({ arg1: { ifindex: 4 } });
  expect(programs.forward.run({ ctx: { mark: 7 } }).retval).toBe(4);
});

test.each([
  { name: 'future_kfunc', program: 'optional' },
  { name: 'other_kfunc', program: 'modern' },
])('$name, which the kernel lacks, can be mocked', ({ name, program }) => {
  const { programs, mocks } = spec.load({ mock: [name], programs: [program] });
  mocks[name].expect(3).returns(9);
  expect(programs[program].run().retval).toBe(9);
});

test('a faked weak kfunc counts as present', () => {
  const { programs } = spec.load({ fake: { future_kfunc: 'triple' }, programs: ['optional'] });
  expect(programs.optional.run().retval).toBe(9);
});

test('helpers are mocked under the names that the file declares', () => {
  const { programs, mocks } = spec.load({ mock: ['now', 'roll'], programs: ['timed'] });
  mocks.now.mockReturnValue(40n);
  mocks.roll.mockReturnValue(2);
  expect(programs.timed.run().retval).toBe(42);
});

test('one helper cannot be named twice', () => {
  expect(() => spec.load({ mock: ['now'], spy: ['bpf_ktime_get_ns'], programs: ['timed'] })).toThrow(
    'are the same helper',
  );
});
