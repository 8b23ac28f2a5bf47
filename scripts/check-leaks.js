// Loads, runs and closes a collection many times, and fails if descriptors, mappings or memory pile up.
//
//   node --expose-gc scripts/check-leaks.js [loads]
import { readFileSync, readdirSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { openSpec } from '../dist/index.js';

const loads = Number(process.argv[2] ?? 10_000);
/** The allocator's own noise, spread over 10,000 loads, stays below this. */
const MOST_BYTES_A_LOAD = 400;
/** vitest keeps every mock function, with its calls, until the test file ends. */
const MOST_BYTES_A_MOCK = 8000;

const spec = openSpec(new URL('../examples/router/router.bpf.c', import.meta.url));
const refused = openSpec(new URL('../bpf/rejected.bpf.c', import.meta.url));

const CASES = {
  plain() {
    const collection = spec.load();
    collection.programs.meter.run();
    collection.close();
  },
  mocked() {
    const collection = spec.load({ mock: ['charge'] });
    collection.mocks.charge.mockReturnValue(0);
    collection.programs.meter.run();
    collection.close();
  },
  refused() {
    try {
      refused.load();
    } catch (error) {
      if (error.name === 'VerifierError') return;
      throw error;
    }
    throw new Error('The kernel took the program that it should refuse.');
  },
};

async function after(count, action) {
  for (let i = 1; i <= count; i++) {
    action();
    if (i % 100 > 0) continue;
    await setImmediate();
    globalThis.gc();
  }
  const { rss, heapTotal, heapUsed } = process.memoryUsage();
  return {
    descriptors: readdirSync('/proc/self/fd').length,
    mappings: readFileSync('/proc/self/maps', 'utf8').split('bpf-map').length,
    heap: heapUsed,
    native: rss - heapTotal,
  };
}

for (const [name, action] of Object.entries(CASES)) {
  const start = await after(2000, action);
  const end = await after(loads, action);
  const [descriptors, mappings, heap, native] = Object.keys(start).map((key) => end[key] - start[key]);
  const [ofHeap, ofNative] = [heap, native].map((bytes) => Math.round(bytes / loads));
  console.log(
    `${loads} ${name} loads left ${descriptors} descriptors and ${mappings} mappings, ` +
      `and each ${ofHeap} bytes on the heap and ${ofNative} outside it`,
  );
  const mostOfHeap = name === 'mocked' ? MOST_BYTES_A_MOCK : MOST_BYTES_A_LOAD;
  if (descriptors > 0 || mappings > 0 || ofHeap > mostOfHeap || ofNative > MOST_BYTES_A_LOAD) process.exitCode = 1;
}
