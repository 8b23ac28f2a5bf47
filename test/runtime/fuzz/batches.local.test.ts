/** Batches make the same search in fewer trips. The client of a VM speaks to this machine's kernel here, and trips are counted. */
import { expect, test, vi } from 'vitest';
import { skipIfIncapable } from '../../../src/index.js';
import type { FuzzOptions, RunResult } from '../../../src/index.js';
import { Batches } from '../../../src/runtime/fuzz/batches.js';
import { abortIn, loadOnly, request } from './support.js';

const trips = vi.hoisted(() => ({ count: 0 }));

vi.mock('../../../src/kernel/connection.js', async (original) => {
  const { addon } = await import('../../../src/kernel/addon.js');
  const { RemoteKernel } = await import('../../../src/kernel/client/remote-kernel.js');
  const remote = new RemoteKernel({
    exchange: (...args) => (trips.count++, addon().exchange(...args)),
    rejectReply: () => expect.unreachable('a reply is out of form'),
  });
  return { ...(await original<object>()), kernel: () => remote };
});

skipIfIncapable();

const RUNS = 2000;
type Loaded = ReturnType<typeof loadOnly>;

interface Case {
  readonly load?: object;
  readonly options?: FuzzOptions;
  readonly observe?: (bpf: Loaded, result: RunResult, input: Uint8Array) => unknown;
}

/** All that the checks saw, each thing once, and the trips that it took. */
function searched(name: string, { load, options, observe }: Case) {
  const bpf = loadOnly(name, load);
  if (load && 'mock' in load) bpf.mocks.quota.mockReturnValue(1);
  const seen = new Set<string>();
  trips.count = 0;
  bpf.programs[name].fuzz({ folder: false, runs: RUNS, seeds: [request()], ...options }, (result, input) => {
    seen.add(JSON.stringify([input.join(), result.retval, result.data.join(), observe?.(bpf, result, input)]));
  });
  return { seen: [...seen].join('\n'), trips: trips.count };
}

function bothWays(name: string, given: Case) {
  const batched = searched(name, given);
  const off = vi.spyOn(Batches, 'during').mockImplementation((action) => action(undefined));
  try {
    return { batched, single: searched(name, given) };
  } finally {
    off.mockRestore();
  }
}

test.each<[what: string, name: string, Case]>([
  ['a parser', 'by_switch', {}],
  ['a program with state', 'by_count', {}],
  ['a context', 'by_switch', { options: { ctx: { rx_queue_index: 0 } } }],
  ['a mock', 'by_quota', { load: { mock: ['quota'] }, observe: ({ mocks }) => mocks.quota.mock.calls.length }],
])('with %s, the checks see the same in under a third of the trips', (_, name, given) => {
  const { batched, single } = bothWays(name, given);

  expect(batched.seen === single.seen).toBe(true);
  expect(batched.trips).toBeLessThan(single.trips / 3);
});

test('each check has the lines that its own input printed', () => {
  const { batched, single } = bothWays('busy', { load: { printk: true }, observe: ({ printed }) => printed() });

  expect(batched.seen === single.seen).toBe(true);
});

test('a check that reads a variable only for a few inputs finds it as that input left it', () => {
  const { batched, single } = bothWays('by_count', {
    observe: ({ variables }, _, { length }) => length === 47 && variables.packets.get(),
  });

  expect(single.seen).toMatch(/,\d+\]$/m);
  expect(batched.seen === single.seen).toBe(true);
});

test('a failure in the middle of a batch has its own history, and the maps are put back', () => {
  const { programs, maps } = loadOnly('in_two_steps');

  expect([abortIn(programs.in_two_steps).inputs.length, maps.sessions.entries()]).toEqual([2, []]);
});
