import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { fileURLToPath } from 'node:url';
import { XDP, openSpec, skipIfIncapable } from '../../../src/index.js';
import { dissect, eth, ipv4, packet, udp } from '../../../src/packet/index.js';
import { objectOf } from '../../support/bpf.js';
import { thrownBy } from '../../support/scratch.js';
import { abortIn, gate, neverAborts, spec } from './support.js';

skipIfIncapable();

const request = (source = '10.0.0.1') => packet(eth(), ipv4({ src: source }), udp(), 'four');
const payloadOf = (frame: Uint8Array) => Buffer.from(frame.subarray(42)).toString('hex');

describe('the search finds', () => {
  test.each([
    { name: 'big_endian', payload: '5eed1e55' },
    { name: 'little_endian', payload: '551eed5e' },
    { name: 'by_switch', payload: '7badcafe' },
  ])('the constant in $name', ({ name, payload }) => {
    expect(abortIn(spec.load().programs[name]).inputs.map(payloadOf)).toEqual([payload]);
  });

  test('a key that is made of two fields', () => {
    const { programs, maps } = spec.load();
    maps.services.set({ address: '192.0.2.77', port: 4433 }, 1);

    expect(dissect(abortIn(programs.by_key).inputs[0])).toMatchObject([{}, { dst: '192.0.2.77' }, { dport: 4433 }, {}]);
  });

  test('an index of an array whose value is set', () => {
    const { programs, maps } = spec.load();
    maps.ports.set(31337, 1);

    expect(dissect(abortIn(programs.by_index, { runs: 2000 }).inputs[0])[2]).toMatchObject({ sport: 31337 });
  });

  test("an address in a trie's prefix", () => {
    const { programs, maps } = spec.load();
    maps.routes.set('198.51.100.0/24', 1);

    expect(dissect(abortIn(programs.by_prefix).inputs[0])[1]).toMatchObject({
      src: expect.stringMatching(/^198\.51\.100\./),
    });
  });

  test('a fault that takes two packets', () => {
    expect(abortIn(spec.load().programs.in_two_steps).inputs.map(payloadOf)).toEqual(['e409e409', '10ec05c1']);
  });

  test.each(['vlan', 'ipv6', 'gre', 'vxlan', 'ipv6Fragment'])('a packet with a %s header', (layer) => {
    const { inputs } = thrownBy(() =>
      spec.load().programs.big_endian.fuzz({ folder: false, runs: 50_000, seed: 2 }, (_, input) => {
        if (dissect(input).some((one) => one.layer === layer)) throw new Error('found');
      }),
    );

    expect(dissect(inputs[0]).map((one) => one.layer)).toContain(layer);
  });
});

describe('a search that finds nothing', () => {
  const search = (options: object, check: (result: unknown, input: Uint8Array) => void = () => {}) =>
    spec.load().programs.in_two_steps.fuzz({ folder: false, runs: 2000, ...options }, check);

  const inputsWith = (seed: number) => {
    const inputs: string[] = [];
    search({ seed }, (_, input) => void inputs.push(Buffer.from(input).toString('hex')));
    return inputs.join();
  };

  test('checks as many inputs as it is told to', () => {
    let checked = 0;

    expect([search({ runs: 777 }, () => void checked++).runs, checked]).toEqual([777, 777]);
  });

  test('has the same inputs with the same seed', () => {
    expect(inputsWith(5) === inputsWith(5)).toBe(true);
  });

  test('has other inputs with another', () => {
    expect(inputsWith(5) === inputsWith(6)).toBe(false);
  });

  test('gives a corpus that reaches each verdict', () => {
    const { programs } = spec.load();

    const { corpus } = programs.by_switch.fuzz({ folder: false, runs: 2000 }, () => {});

    expect(new Set(corpus.map((data) => programs.by_switch.run({ data }).retval))).toEqual(
      new Set([XDP.ABORTED, XDP.DROP, XDP.PASS, XDP.TX]),
    );
  });

  test('runs every seed first, however few the runs', () => {
    const seeds = ['10.0.0.1', '10.0.0.2', '10.0.0.3'].map(request);
    const inputs: Uint8Array[] = [];

    search({ runs: 1, seeds: seeds.map((data) => ({ data })) }, (_, input) => void inputs.push(input));

    expect(inputs).toEqual(expect.arrayContaining(seeds));
  });

  test("makes only well-formed packets with checksums: 'valid'", () => {
    expect(search({ checksums: 'valid' }, (_, input) => expect(input).toHaveValidChecksums()).runs).toBe(2000);
  });

  test('makes others too by default', () => {
    expect(() => search({}, (_, input) => expect(input).toHaveValidChecksums())).toThrow('fails the check');
  });
});

describe('afterwards', () => {
  function filled() {
    const bpf = spec.load({ programs: ['busy'] });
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

    programs.busy.fuzz({ folder: false, runs: 3000 }, () => {});

    expect(contents()).toEqual(before);
  });

  test('so they are after a failure, and where the check has written to them', () => {
    const { programs, maps, contents } = filled();
    const before = contents();

    thrownBy(() =>
      programs.busy.fuzz({ folder: false }, ({ retval }) => {
        maps.sessions.set(retval, 1);
        expect(retval).toBeLessThan(9);
      }),
    );

    expect(contents()).toEqual(before);
  });

  test('a ring buffer holds only the earlier records', () => {
    const { programs, maps } = filled();

    programs.busy.fuzz({ folder: false, runs: 1000 }, () => {});

    expect(maps.events.read()).toHaveLength(2);
  });
});

describe('it composes with', () => {
  test('a mock, whose calls are those of the present input', () => {
    const { programs, mocks } = spec.load({ mock: ['quota'], programs: ['by_quota'] });
    mocks.quota.mockReturnValue(0x10);
    let most = 0;

    const { inputs } = thrownBy(() =>
      programs.by_quota.fuzz({ folder: false }, (result) => {
        most = Math.max(most, mocks.quota.mock.calls.length);
        neverAborts(result);
      }),
    );

    expect([payloadOf(inputs[0]), most]).toEqual(['14030201', 1]);
  });

  test('printk, whose lines are those of the present input', () => {
    const { programs, printed } = spec.load({ printk: true, programs: ['busy'] });

    programs.busy.fuzz({ folder: false, runs: 300 }, () => {});

    expect(printed().length).toBeLessThanOrEqual(1);
  });

  test('a second version with state of its own, which the check runs', () => {
    const [old, fresh] = [0, 1].map(() => spec.load({ programs: ['busy'] }).programs.busy);

    const { runs } = fresh.fuzz({ folder: false, runs: 2000 }, ({ retval }, data) => {
      if (old.run({ data }).retval !== retval) throw new Error('they differ');
    });

    expect(runs).toBe(2000);
  });

  test('an object, where it says that it is unguided and still uses the keys', () => {
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const { programs, maps } = openSpec(objectOf(fileURLToPath(gate))).load();
    maps.services.set({ address: '192.0.2.77', port: 4433 }, 1);

    abortIn(programs.by_key);

    expect(warn.mock.calls).toEqual([[expect.stringContaining('the search of by_key() is unguided')]]);
  });
});
