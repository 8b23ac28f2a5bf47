/** A search leaves the maps as it found them. These searches are short, since they run in VMs too. */
import { describe, expect, test } from 'vitest';
import { skipIfIncapable } from '../../../src/index.js';
import { thrownBy } from '../../support/scratch.js';
import { abortIn, loadOnly, request } from './support.js';

skipIfIncapable();

describe('after a search', () => {
  function filled() {
    const bpf = loadOnly('busy');
    bpf.maps.routes.set('10.0.0.0/8', 1);
    for (const source of ['10.0.0.1', '10.0.0.9']) bpf.programs.busy.run({ data: request(source) });
    const contents = () => ({
      maps: ['sessions', 'recent', 'routes'].map((name) => new Map(bpf.maps[name].entries())),
      ports: bpf.maps.ports.entries().filter(([, count]) => count > 0),
      packets: bpf.variables.packets.get(),
    });
    return { ...bpf, contents };
  }

  test('maps and variables are as they were', () => {
    const { programs, contents } = filled();
    const before = contents();

    programs.busy.fuzz({ folder: false, seeds: [request()], runs: 400 }, () => {});

    expect(contents()).toEqual(before);
  });

  test('so they are after a failure, and where the check has written to them', () => {
    const { programs, maps, contents } = filled();
    const before = contents();

    thrownBy(() =>
      programs.busy.fuzz({ folder: false, seeds: [request()] }, ({ retval }) => {
        maps.sessions.set(retval, 1);
        expect(retval).toBeLessThan(5);
      }),
    );

    expect(contents()).toEqual(before);
  });

  test('a ring buffer holds only the earlier records', () => {
    const { programs, maps } = filled();

    programs.busy.fuzz({ folder: false, seeds: [request()], runs: 200 }, () => {});

    expect(maps.events.read()).toHaveLength(2);
  });
});

test('a search follows comparisons in this kernel', () => {
  const { inputs } = abortIn(loadOnly('little_endian').programs.little_endian, { seeds: [request()], runs: 200 });

  expect(Buffer.from(inputs[0]).readUInt32LE(42)).toBe(0x5eed1e55);
});

test('a program whose map cannot be put back is refused, with the helper to mock', () => {
  expect(() => loadOnly('remembers').programs.remembers.fuzz({ folder: false }, () => {})).toThrow(
    /^Cannot fuzz remembers\(\): .*map sources is of the type bloom_filter.* Mock bpf_map_push_elem\.$/,
  );
});
