import { describe, expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../../src/index.js';
import { thrownBy } from '../../support/scratch.js';

skipIfIncapable();

const path = new URL('./unmet-needs.bpf.c', import.meta.url);
const spec = openSpec(path);
const firstLineOf = (action: () => unknown) => thrownBy(action).message.split('\n')[0];

describe('maps that the kernel refuses', () => {
  test('do not stop a program that never uses them', () => {
    expect(spec.load({ programs: ['plain'] }).programs.plain.run({ ctx: { mark: 2 } }).retval).toBe(4);
  });

  test('leave the other maps usable', () => {
    const { counts } = spec.load({ programs: ['plain'] }).maps;
    counts.set(0, 7);
    expect(counts.get(0)).toBe(7);
  });

  test('are refused when the test uses one', () => {
    const { future } = spec.load({ programs: ['plain'] }).maps;
    expect(() => future.fd).toThrow('this kernel refuses map future');
  });

  test('do not stop a mock, its reload or stats', () => {
    const { programs, mocks } = spec.load({ programs: ['plain'], spy: ['twice'] });
    mocks.twice.mockImplementation(() => 5);
    expect(programs.plain.run().retval).toBe(5);
    expect(programs.plain.stats.instructions).toBeGreaterThan(0);
  });

  test('can be mocked away, which leaves their users unchecked', () => {
    const { programs } = spec.load({ mock: ['is_known'] });
    expect(programs.first.unchecked).toContain('refuses map');
    expect(programs.plain.unchecked).toBeUndefined();
  });

  test('stop a load of everything, which names the programs that need them', () => {
    expect(firstLineOf(() => spec.load())).toBe(
      'Cannot load unmet-needs.bpf.c: this kernel refuses map future, for its type, its flags or its sizes. ' +
        'first() and second() need it. Leave them out with the option programs.',
    );
  });
});

test('a kfunc that the kernel lacks is named with its program and both ways out', () => {
  expect(firstLineOf(() => openSpec(path, { define: { KFUNC: 1 } }).load({ programs: ['plain', 'calls_kfunc'] }))).toBe(
    'Cannot load unmet-needs.bpf.c: this kernel lacks absent_kfunc, which is declared __ksym. calls_kfunc() needs it. ' +
      "Leave it out with the option programs, or if it is a kfunc, mock it: load({ mock: ['absent_kfunc'] }).",
  );
});
