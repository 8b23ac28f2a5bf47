import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../../src/index.js';
import { GPL, bothWays, cFile, objectOf } from '../../support/bpf.js';
import { clangs } from '../../support/objects.js';

skipIfIncapable();
const beside = (name: string) => join(import.meta.dirname, `${name}.bpf.c`);

describe.each(bothWays(beside('needs')))('what only other programs need, from $from,', ({ open }) => {
  const spec = open();

  test('is no obstacle', () => {
    expect(spec.load({ programs: ['classic'] }).programs.classic.run().retval).toBe(42);
  });

  test.each([
    { program: 'calls_kfunc', needs: 'no_such_kfunc' },
    { program: 'reads_symbol', needs: 'no_such_symbol' },
    { program: 'reads_option', needs: 'CONFIG_NO_SUCH_OPTION' },
    {
      program: 'calls_declared',
      needs: 'defined_elsewhere is declared, and defined nowhere. calls_declared() needs it',
    },
  ])('is named when $program is selected', ({ program, needs }) => {
    expect(() => spec.load({ programs: [program] })).toThrow(needs);
  });

  test('leaves a map with a 64-bit number usable', () => {
    const { seen } = spec.load({ programs: ['classic'] }).maps;
    seen.push(5);
    expect(seen.has(5)).toBe(true);
  });
});

test.each(clangs)("an inner map keeps its key's type beside a mock, with %s", (clang) => {
  const { programs, mocks } = openSpec(beside('inner-map'), { clang }).load({ mock: ['price'] });
  mocks.price.mockReturnValue(8);
  expect(programs.usher.run().retval).toBe(8);
});

test('a helper that no kernel has is named first, with all the programs that need it', () => {
  const spec = openSpec(
    cFile(`static long (*future)(void) = (void *)9999;
    SEC("tc") int first(void *ctx) { return future(); }
    SEC("tc") int bystander(void *ctx) { return 0; }
    SEC("tc") int second(void *ctx) { return future(); }`),
  );
  expect(() => spec.load()).toThrow(
    /^This kernel lacks .*9999.* first\(\) and second\(\) need it. Leave them out with the option programs/,
  );
});

// Verified by its prototype, as a global function is, it could get a null pointer.
describe('a __hidden function stays static for the verifier', () => {
  const spec = openSpec(
    cFile(`${GPL} int base = 40;
    __hidden __noinline int sum(int *n) { return *n + !!bpf_ktime_get_ns(); }
    SEC("tc") int filter(void *ctx) { return sum(&base); }
    __hidden __noinline int peek(long *ctx, int *n) { return *n + ctx[14]; }
    SEC("kprobe") int probe(void *ctx) { return peek(ctx, &base); }`),
  );

  test('beside a mock of a helper that it calls', () => {
    const { programs, mocks } = spec.load({ programs: ['filter'], mock: ['bpf_ktime_get_ns'] });
    mocks.bpf_ktime_get_ns.mockReturnValue(5n);
    expect(programs.filter.run().retval).toBe(41);
  });

  test('on made-up input', () => {
    expect(spec.load({ programs: ['probe'] }).programs.probe.run().retval).toBe(40);
  });
});

describe('__kconfig', () => {
  const spec = openSpec(beside('kconfig'));

  test.each([
    { program: 'ticks', variables: { CONFIG_HZ: 123 }, result: 123 },
    { program: 'version', variables: { LINUX_KERNEL_VERSION: 0x040f00 }, result: 0x040f00 },
    { program: 'initial', variables: { CONFIG_NO_SUCH_NAME: 'A' }, result: 65 },
    { program: 'guarded', variables: { CONFIG_NO_SUCH_SWITCH: false }, result: 2 },
  ])('$program sees $variables', ({ program, variables, result }) => {
    expect(spec.load({ programs: [program], variables }).programs[program].run().retval).toBe(result);
  });

  test('the verifier knows the value that was set', () => {
    const variables = { CONFIG_NO_SUCH_SWITCH: true };
    expect(() => spec.load({ programs: ['guarded'], variables })).toThrow(/invalid access to packet/);
  });

  test('a called function sees the value', () => {
    expect(spec.load({ programs: [], call: ['scale'], variables: { CONFIG_HZ: 50 } }).functions.scale(3)).toBe(150);
  });

  test('one that was set reads back', () => {
    expect(spec.load({ programs: [], variables: { CONFIG_HZ: 123 } }).variables.CONFIG_HZ.get()).toBe(123);
  });

  test('one that was not set reads as the programs see it', () => {
    const { programs, variables } = spec.load({ programs: ['version'] });
    expect(variables.LINUX_KERNEL_VERSION.get()).toBe(programs.version.run().retval);
  });

  test('one that was not set cannot be set after the load', () => {
    expect(() => spec.load({ programs: [] }).variables.CONFIG_HZ.set(1)).toThrow('load({ variables: { CONFIG_HZ');
  });

  test('they are listed as constants', () => {
    expect(spec.variables).toContainEqual({ name: 'CONFIG_HZ', type: 'unsigned int', size: 4, constant: true });
  });
});

describe('maps in a section named maps', () => {
  const open = (WORDS: number) => openSpec(beside('legacy-maps'), { define: { WORDS } });
  const iproute2 = open(9);

  test.each([5, 7, 9])('work with definitions of %i words', (words) => {
    const { programs, maps } = open(words).load();
    programs.count.run({ ctx: { mark: 6 } });
    expect(maps.tallies.get(0)).toEqual({ hits: 1, mark: 6 });
  });

  test('are listed', () => {
    expect(iproute2.maps).toContainEqual({ name: 'unused', type: 'hash', keySize: 2, valueSize: 2, maxEntries: 9 });
  });

  test("fill iproute2's map of maps", () => {
    const { programs, maps } = iproute2.load();
    maps.inner.set(0, Uint8Array.of(9, 0, 0, 0));
    expect(programs.nested.run({ ctx: { mark: 1 } }).retval).toBe(9);
  });

  test('leave the slots of a program array in .maps as they were', () => {
    expect(iproute2.load().programs.nested.run({ ctx: { mark: 0 } }).retval).toBe(77);
  });

  describe('in an object without BTF', () => {
    const spec = () => openSpec(objectOf(beside('legacy-maps'), { define: { WORDS: 7 }, flags: ['-g0'] }));

    test('hold bytes', () => {
      const { programs, maps } = spec().load();
      programs.count.run({ ctx: { mark: 6 } });
      expect(maps.tallies.get(0)).toEqual(Uint8Array.of(1, 0, 0, 0, 6, 0, 0, 0));
    });

    test('let a helper be mocked', () => {
      const { programs, mocks } = spec().load({ mock: ['bpf_map_lookup_elem'] });
      mocks.bpf_map_lookup_elem.mockReturnValue(null);
      expect(programs.count.run().retval).toBe(-1);
    });
  });
});
