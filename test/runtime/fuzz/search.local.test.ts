/** What the search finds and composes with. These take many runs and ask nothing special of the kernel, so no VM runs them. */
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { XDP, openSpec, skipIfIncapable } from '../../../src/index.js';
import { dissect } from '../../../src/packet/index.js';
import { objectOf } from '../../support/bpf.js';
import { thrownBy } from '../../support/scratch.js';
import { counting } from '../../vitest/coverage/support.js';
import { abortIn, gate, loadOnly, neverAborts, request } from './support.js';

skipIfIncapable();

const payloadOf = (frame: Uint8Array) => Buffer.from(frame.subarray(42)).toString('hex');

describe('the search finds', () => {
  test.each([
    { name: 'big_endian', payload: '5eed1e55' },
    { name: 'little_endian', payload: '551eed5e' },
    { name: 'by_switch', payload: '7badcafe' },
  ])('the constant in $name', ({ name, payload }) => {
    expect(abortIn(loadOnly(name).programs[name]).inputs.map(payloadOf)).toEqual([payload]);
  });

  test('a key that is made of two fields', () => {
    const { programs, maps } = loadOnly('by_key');
    maps.services.set({ address: '192.0.2.77', port: 4433 }, 1);

    expect(dissect(abortIn(programs.by_key).inputs[0])).toMatchObject([{}, { dst: '192.0.2.77' }, { dport: 4433 }, {}]);
  });

  test('an index of an array whose value is set', () => {
    const { programs, maps } = loadOnly('by_index');
    maps.ports.set(31337, 1);

    expect(dissect(abortIn(programs.by_index, { runs: 2000 }).inputs[0])[2]).toMatchObject({ sport: 31337 });
  });

  test("an address in a trie's prefix", () => {
    const { programs, maps } = loadOnly('by_prefix');
    maps.routes.set('198.51.100.0/24', 1);

    expect(dissect(abortIn(programs.by_prefix).inputs[0])[1]).toMatchObject({
      src: expect.stringMatching(/^198\.51\.100\./),
    });
  });

  test('an index that the test set in an array too large to read', () => {
    const { programs, maps } = loadOnly('by_huge_index');
    maps.servers.set(0x031337, 1);

    expect(abortIn(programs.by_huge_index, { runs: 2000 }).inputs.map(payloadOf)).toEqual(['00031337']);
  });

  test('a length that the program compares with, beyond the usual MTU', () => {
    expect(abortIn(loadOnly('by_length').programs.by_length, { runs: 100 }).inputs.map(({ length }) => length)).toEqual(
      [1777],
    );
  });

  test('a fault that takes two packets', () => {
    expect(abortIn(loadOnly('in_two_steps').programs.in_two_steps).inputs.map(payloadOf)).toEqual([
      'e409e409',
      '10ec05c1',
    ]);
  });

  test.each(['vlan', 'ipv6', 'gre', 'vxlan', 'ipv6Fragment'])('a packet with a %s header', (layer) => {
    const { inputs } = thrownBy(() =>
      loadOnly('big_endian').programs.big_endian.fuzz({ folder: false, runs: 2000 }, (_, input) => {
        if (dissect(input).some((one) => one.layer === layer)) throw new Error('found');
      }),
    );

    expect(dissect(inputs[0]).map((one) => one.layer)).toContain(layer);
  });
});

describe('a search that finds nothing', () => {
  const search = (options: object, check: (result: unknown, input: Uint8Array) => void = () => {}) =>
    loadOnly('in_two_steps').programs.in_two_steps.fuzz({ folder: false, runs: 2000, ...options }, check);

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
    const { programs } = loadOnly('by_switch');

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

describe('it composes with', () => {
  test('a mock, whose calls are those of the present input', () => {
    const { programs, mocks } = loadOnly('by_quota', { mock: ['quota'] });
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

  test("a mock's implementation", () => {
    const { programs, mocks } = loadOnly('by_quota', { mock: ['quota'] });
    mocks.quota.mockImplementation(() => 0x20);

    expect(abortIn(programs.by_quota).inputs.map(payloadOf)).toEqual(['24030201']);
  });

  test('no answer that the first input would use up', () => {
    const { programs, mocks } = loadOnly('by_quota', { mock: ['quota'] });
    mocks.quota.mockReturnValue(1).mockReturnValueOnce(2);

    expect(() => programs.by_quota.fuzz({ folder: false }, neverAborts)).toThrow(
      'mocks.quota has an answer or an expectation for a certain number of calls',
    );
  });

  test('a mock without an answer, whose call is the failure', () => {
    const { programs } = loadOnly('by_quota', { mock: ['quota'] });

    expect(abortIn(programs.by_quota).message).toMatch(
      /^The run of by_quota\(\) throws on[^]*Unexpected call to quota/,
    );
  });

  test('coverage, which has the lines that only the search reached, also after many packets', () => {
    const path = fileURLToPath(gate);
    const lineOf = (text: string) => readFileSync(path, 'utf8').split('\n').indexOf(text) + 1;
    const { spec, report } = counting(path);
    const { programs, close } = spec.load({ programs: ['by_switch', 'by_count'] });

    for (const name of ['by_switch', 'by_count']) programs[name].fuzz({ folder: false, runs: 2000 }, () => {});
    close();

    const reached = (text: string) => report().lines[lineOf(text)] > 0;
    const lines = ['\tcase 0x7badcafe: return 0;', '\treturn XDP_TX;', '\treturn ++packets;'];
    expect(lines.map(reached)).toEqual([true, true, false]);
  });

  test('printk, whose lines are those of the present input', () => {
    const { programs, printed } = loadOnly('busy', { printk: true });
    let [inputs, most] = [0, 0];

    programs.busy.fuzz({ folder: false, runs: 300 }, () => {
      if (++inputs % 10 === 0) most = Math.max(most, printed().length);
    });

    expect(most).toBe(1);
  });

  test('a second version with state of its own, which the check runs', () => {
    const [old, fresh] = [0, 1].map(() => loadOnly('busy').programs.busy);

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
