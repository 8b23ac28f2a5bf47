/** What becomes of a failure. Shrinking takes many runs and asks nothing special of the kernel, so no VM runs these. */
import { existsSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { defaultFolder } from '../../../src/fuzz/saved.js';
import { FuzzError, XDP, openSpec, skipIfIncapable } from '../../../src/index.js';
import { dissect, eth, gre, ipv4, ipv6, packet, readPcap, udp, vlan, writePcap } from '../../../src/packet/index.js';
import { VmError } from '../../../src/vm/errors.js';
import { blocksOf } from '../../support/pages.js';
import { scratch, thrownBy } from '../../support/scratch.js';
import { abortIn, neverAborts, spec } from './support.js';

skipIfIncapable();
const { programs } = spec.load({ programs: ['big_endian', 'little_endian', 'by_switch', 'in_two_steps', 'by_chance'] });
const smallest = packet(eth(), ipv4(), udp({ sport: 49152, dport: 7777 }), Uint8Array.of(0x5e, 0xed, 0x1e, 0x55));

describe('a failure', () => {
  const folder = join(scratch(), 'found');
  let error: FuzzError;
  beforeAll(() => void (error = abortIn(programs.big_endian, { folder })));

  test('is a FuzzError with a code', () => {
    expect([error instanceof FuzzError, error.code]).toEqual([true, 'ERR_FUZZ']);
  });

  test("has the check's error as its cause", () => {
    expect(error.cause).toEqual(new Error('it aborted'));
  });

  test('has the shortest packet, with the defaults in all fields that do not matter', () => {
    expect(error.inputs).toEqual([smallest]);
  });

  test.each(['udp sport=49152 dport=7777', 'Error: it aborted', 'big_endian() returned XDP_ABORTED', 'gate.bpf.c'])(
    'shows %s',
    (text) => expect(error.message).toContain(text),
  );

  test('is saved as one capture', () => {
    expect(readdirSync(folder).map((name) => readPcap(join(folder, name)).map(({ data }) => data))).toEqual([
      [smallest],
    ]);
  });

  test('is replayed before the search', () => {
    expect(abortIn(programs.big_endian, { folder, runs: 1 }).message).toContain(`replayed from ${folder}`);
  });

  test.each([
    { damage: 'a changed byte', change: (bytes: Buffer) => bytes.with(-1, 0) },
    { damage: 'its end cut off', change: (bytes: Buffer) => bytes.subarray(0, -3) },
  ])('is not replayed with $damage', ({ change }) => {
    const [name] = readdirSync(folder);
    const damaged = scratch({ [name]: change(readFileSync(join(folder, name))) });

    expect(() => programs.big_endian.fuzz({ folder: damaged, runs: 1 }, neverAborts)).toThrow(join(damaged, name));
  });

  test('no longer fails once the program is right for it', () => {
    expect(programs.by_switch.fuzz({ folder, runs: 1 }, neverAborts).runs).toBe(1);
  });
});

test('a sequence is replayed in order', () => {
  const folder = scratch();
  const { inputs } = abortIn(programs.in_two_steps, { folder });

  expect(abortIn(programs.in_two_steps, { folder, runs: 1 }).inputs).toEqual(inputs);
});

test("a capture of the user's own is replayed under any name", () => {
  const folder = scratch();
  writePcap(join(folder, 'from-production.pcap.gz'), [smallest]);

  expect(abortIn(programs.big_endian, { folder, runs: 1 }).message).toContain('from-production.pcap.gz');
});

describe('shrinking', () => {
  const shrunk = (seed: Uint8Array, check: (input: Uint8Array) => void): FuzzError =>
    thrownBy(() => programs.big_endian.fuzz({ folder: false, seeds: [seed], runs: 1 }, (_, input) => check(input)));

  test('takes out a tunnel and a tag that do not matter', () => {
    const seed = packet(eth(), vlan({ id: 7 }), ipv6(), gre(), ipv4({ ttl: 3 }), udp({ dport: 53 }), 'a question');

    const { inputs } = shrunk(seed, (input) => {
      if (dissect(input).some((one) => one.layer === 'udp' && one.dport === 53)) throw new Error('DNS');
    });

    expect(inputs).toEqual([packet(eth(), ipv4(), udp({ dport: 53 }))]);
  });

  test('shortens a run of bytes together with its count', () => {
    const seed = packet(eth(), ipv4(), udp(), '\x20', 'x'.repeat(32), '!');

    const { inputs } = shrunk(seed, (input) => {
      if (input[42] > 0 && input[43 + input[42]] === 0x21) throw new Error('after the label');
    });

    expect([...inputs[0].subarray(42)]).toEqual([1, 0, 0x21]);
  });

  test('does not slip into another kind of error', () => {
    const { cause } = shrunk(smallest, (input) => expect(input[40].toFixed()).toBe('never'));

    expect(cause).toMatchObject({ name: 'AssertionError' });
  });
});

test('a VM that dies is no failing input', () => {
  const folder = join(scratch(), 'found');
  const death = new VmError('The VM has ended.');

  const error = thrownBy(() =>
    programs.big_endian.fuzz({ folder }, () => {
      throw death;
    }),
  );

  expect([error, existsSync(folder)]).toEqual([death, false]);
});

test('a failure that does not repeat says so, and names what to mock', () => {
  expect(abortIn(programs.by_chance, { runs: 500_000 }).message).toMatch(/does not repeat[^]*Mock bpf_get_prandom_u32/);
});

test('a folder that cannot be made does not hide the failure', () => {
  const folder = join(scratch(), 'found');

  const { message } = thrownBy(() =>
    programs.big_endian.fuzz({ folder }, () => {
      if (!existsSync(folder)) writeFileSync(folder, '');
      throw new Error('always');
    }),
  );

  expect(message).toMatch(/fails the check[^]*could not be saved/);
});

test.each([
  { fault: 'is not a capture', write: (path: string) => writeFileSync(path, 'not a capture') },
  { fault: 'has no packets', write: (path: string) => writePcap(path, []) },
])('a saved file that $fault is an error that names it', ({ write }) => {
  const path = join(scratch(), 'damaged.pcap');
  write(path);

  expect(() => programs.big_endian.fuzz({ folder: dirname(path) }, () => {})).toThrow(path);
});

describe('the default folder', () => {
  test('is beside the test', () => {
    const root = join(import.meta.dirname, '__fuzz__');
    onTestFinished(() => rmSync(root, { recursive: true, force: true }));

    abortIn(programs.little_endian, { folder: undefined });

    expect(readdirSync(join(root, 'failure.local.test.ts'))).toEqual(['the-default-folder-is-beside-the-test']);
  });

  test.each(['..', '../../x', '/etc', 'a\0b', '', '.', 'x'.repeat(300), 'ü\\?'])(
    'is one folder for hostile name %#',
    (name) => {
      expect(relative('/t/__fuzz__/a.test.ts', defaultFolder('/t/a.test.ts', [name]))).toMatch(
        /^[A-Za-z0-9][\w.-]{0,79}$/,
      );
    },
  );

  test('differs for names that differ only in signs or case', () => {
    const names = ['a > b', 'a < b', 'a b', 'a-b', 'A b'];

    expect(new Set(names.map((name) => defaultFolder('/t/a.test.ts', [name]).toLowerCase())).size).toBe(5);
  });
});

test.each<[string, object, unknown]>([
  ['takes options and then a check', {}, undefined],
  ['has no option seed5', { seed5: [] }, () => {}],
  ['takes a list of packets', { seeds: smallest }, () => {}],
  ['seeds[0] of fuzz() is "text"', { seeds: ['text'] }, () => {}],
  ['Cannot fuzz big_endian(): Cannot run big_endian(): ctx.mark', { ctx: { mark: 1 } }, () => {}],
  ['each seed is malformed', { seeds: [new Uint8Array(3)], checksums: 'valid' }, () => {}],
  ['gave a promise', {}, async () => expect(XDP.PASS).toBe(XDP.DROP)],
  ['gives true or false', {}, ({ retval }: { retval: number }) => retval !== XDP.DROP],
  ['gives true or false', {}, ({ retval }: { retval: number }) => retval === 99],
  ['gives true or false', {}, ({ retval }: { retval: number }) => retval !== 99],
  ['inside the check of another fuzz()', {}, () => programs.by_switch.fuzz({ folder: false }, () => {})],
])('the refusal: %s', (message, options, check) => {
  expect(() => programs.big_endian.fuzz({ folder: false, ...options }, check as () => void)).toThrow(message);
});

test('EBPFTEST_FUZZ takes seconds only', () => {
  vi.stubEnv('EBPFTEST_FUZZ', 'yes');
  onTestFinished(() => void vi.unstubAllEnvs());

  expect(() => programs.big_endian.fuzz({ folder: false }, () => {})).toThrow(
    'EBPFTEST_FUZZ takes a number of seconds',
  );
});

test("the manual's failure is what its sample gives with the mistake that it describes", () => {
  const [page, name] = ['docs/fuzzing.md', 'ports.bpf.c'];
  const folder = scratch({ [name]: blocksOf(page, 'c')[0].replace('(void *)ip + ip->ihl * 4', '(void *)(ip + 1)') });
  const { filter } = openSpec(join(folder, name)).load().programs;

  const error = thrownBy(() =>
    filter.fuzz({ runs: 5000, folder: false }, (result, input) => {
      const [, ip, udp] = dissect(input);
      if (ip?.layer === 'ipv4' && udp?.layer === 'udp' && udp.dport === 11211) expect(result.retval).toBe(XDP.DROP);
    }),
  );

  // The count depends on the version of clang.
  const uncounted = (text: string) => text.replace(/after [\d,]+ inputs/, '');
  expect(uncounted(String(error))).toContain(uncounted(blocksOf(page, 'text')[0]));
});
