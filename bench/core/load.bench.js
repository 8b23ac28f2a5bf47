import { test } from 'vitest';
import { openSpec } from '../../dist/index.js';
import { NO_LIMIT, SUBJECT, TYPES, baseline, compiled, interleaved, report, timed } from './measure.js';

const LOADS = 100;

test.each([
  { work: 'load() and close()', most: NO_LIMIT },
  { work: 'load() and close(), with a mock', most: NO_LIMIT, options: { mock: ['judge'] } },
  { work: 'load() and close(), with CO-RE', most: 0.1, CORE: true, theirLoads: 5 },
])('$work', ({ work, most, options, CORE, theirLoads = LOADS }) => {
  const define = { ...TYPES.XDP, CORE };
  const [spec, object] = [openSpec(SUBJECT, { define }), compiled(SUBJECT, define)];
  const loadMany = (count) => {
    for (let i = 0; i < count; i++) spec.load(options).close();
  };
  const pairs = interleaved(
    () => timed(LOADS, loadMany),
    () => baseline('libbpf', 'load', object, theirLoads),
  );
  report(work, 'C over libbpf', most, pairs);
});
