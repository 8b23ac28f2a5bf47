// Measures for the benchmarks that run outside vitest.

/** The CPU time that `work` takes, in nanoseconds. */
export function cpuNs(work) {
  const start = process.cpuUsage();
  work();
  const { user, system } = process.cpuUsage(start);
  return (user + system) * 1000;
}

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
