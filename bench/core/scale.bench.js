// Ten times as much of one thing may take twelve times the time and the memory.
import { expect, test } from 'vitest';
import { openSpec } from '../../dist/index.js';
import { NO_LIMIT, compiled, heldBytes, interleaved, report, saved, timed } from './measure.js';

const times = (count, line) => Array.from({ length: count }, (_, i) => line(i)).join('\n');

const objectOf = (code) =>
  compiled(
    saved(
      '.bpf.c',
      `#include <linux/bpf.h>
      #include <bpf/bpf_helpers.h>
      volatile int sink;
      __weak int hook(int n) { return sink + n; }
      ${code}`,
    ),
  );

/** Reads the object, rewrites it for a mock, and loads it. */
const opening = (code) => {
  const object = objectOf(code);
  return () => {
    const spec = openSpec(object);
    const collection = spec.load({ mock: ['hook'] });
    collection.close();
    return [spec, collection];
  };
};

/** Each gives the work for a size. What the work gives back is held while memory is measured. */
const SUBJECTS = {
  instructions: [
    3000,
    (size) =>
      opening(`SEC("tc") int subject(void *ctx) { ${times(size / 3, (i) => `sink += ${i + 1};`)} return hook(1); }`),
  ],
  functions: [
    100,
    (size) =>
      opening(
        times(size, (i) => `static __noinline int f${i}(int n) { return hook(n + ${i}); }`) +
          times(
            size / 20,
            (p) => `SEC("tc") int p${p}(void *ctx) { return ${times(20, (i) => `f${p * 20 + i}(sink) +`)} 0; }`,
          ),
      ),
  ],
  types: [
    1000,
    (size) =>
      opening(`${times(size, (i) => `struct s${i} { int a${i}; long b; };`)}
        ${times(size / 100, (u) => `union { ${times(100, (i) => `struct s${u * 100 + i} m${i};`)} } u${u};`)}
        SEC("tc") int subject(void *ctx) { return hook(1); }`),
  ],
  'mocked calls': [
    10_000,
    (size) => {
      const spec = openSpec(
        objectOf(
          `SEC("tc") int subject(void *ctx) { int sum = 0; ${times(100, (i) => `sum += hook(${i});`)} return sum; }`,
        ),
      );
      const { programs, mocks } = spec.load({ mock: ['hook'] });
      mocks.hook.mockReturnValue(1);
      const work = () => {
        programs.subject.run({ repeat: size / 100 });
        expect(mocks.hook.mock.calls.length).toBe(size);
      };
      return Object.assign(work, { reset: () => mocks.hook.mockClear() });
    },
  ],
  'map entries': [
    10_000,
    (size) => {
      const map = `struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, ${size}); __type(key, int); __type(value, long); }`;
      const { table } = openSpec(
        objectOf(`${map} table SEC(".maps"); SEC("tc") int subject(void *ctx) { return 0; }`),
      ).load().maps;
      const work = () => {
        for (let key = 0; key < size; key++) table.set(key, key);
        const entries = table.entries();
        expect(entries.length).toBe(size);
        return entries;
      };
      return Object.assign(work, { reset: () => table.clear() });
    },
  ],
};

function measure(work) {
  work.reset?.();
  const before = heldBytes();
  const held = [];
  const time = timed(1, () => {
    held.push(work());
    // What the small size keeps still fits V8's young generation. Promote it, as the large size must on its way.
    for (let i = 0; i < 2; i++) globalThis.gc({ type: 'minor' });
  });
  const memory = heldBytes() - before;
  held.pop();
  return { time, memory };
}

test.each(Object.entries(SUBJECTS))('%s', (name, [size, prepare]) => {
  const [large, usual] = [prepare(size * 10), prepare(size)];
  const pairs = interleaved(
    () => measure(large),
    () => measure(usual),
  );
  for (const [what, unit] of [
    ['time', 'ns'],
    ['memory', 'bytes'],
  ]) {
    const figures = pairs.map((pair) => pair.map((one) => one[what]));
    report(`${(size * 10).toLocaleString('en')} ${name}: ${what}`, size.toLocaleString('en'), NO_LIMIT, figures, unit);
  }
});
