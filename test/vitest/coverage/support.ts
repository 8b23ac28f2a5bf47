import type { CompileOptions } from '../../../src/index.js';
import { Spec } from '../../../src/runtime/spec.js';
import { FileCounts } from '../../../src/vitest/coverage/istanbul.js';
import { trackLifetime } from '../../../src/vitest/lifetime.js';
import { mockFunction } from '../../../src/vitest/mock-function.js';

/** A spec that counts as it would under `--coverage`. Counts arrive when a collection is closed. */
export function counting(path: string, options: CompileOptions = {}) {
  const counts = new FileCounts();
  const unmeasured: string[] = [];
  const spec: any = new Spec(path, options, {
    trackLifetime,
    mockFunction,
    coverageSink: () => ({
      add(_, mapping, added, gap) {
        counts.add(mapping.files[path], [...added].map(Number), new Set(gap?.counters));
        if (gap) unmeasured.push(gap.reason);
      },
      unmeasured: (_, reason) => void unmeasured.push(reason),
    }),
  });
  const report = () => {
    const { statementMap, s, fnMap, f, branchMap, b } = counts.toIstanbul(path);
    const branches: Record<number, number[][]> = {};
    Object.values(branchMap).forEach(({ line }, index) => (branches[line] ??= []).push(b[index]));
    return {
      lines: Object.fromEntries(Object.values(statementMap).map(({ start }, index) => [start.line, s[index]])),
      functions: Object.fromEntries(Object.values(fnMap).map(({ name }, index) => [name, f[index]])),
      branches,
    };
  };
  return { spec, report, unmeasured };
}
