// Holds the cost of a traced run whose trace is not read, and shows that of a traced load.
// Run after `npm run build`: node bench/trace.js
import { openSpec } from '../dist/index.js';
import { eth, ipv4, packet, tcp } from '../dist/packet/index.js';

const [ROUNDS, RUNS, LOADS, MOST] = [21, 10_000, 10, 3];

const example = (path) => openSpec(new URL(`../examples/${path}`, import.meta.url));
const data = packet(eth(), ipv4(), tcp());

/** CPU time, which a busy machine disturbs less than it does the clock. */
function nsEach(count, work) {
  const before = process.cpuUsage();
  for (let i = 0; i < count; i++) work();
  const { user, system } = process.cpuUsage(before);
  return ((user + system) * 1000) / count;
}

/** The two take turns, so that both meet the same noise. The first round warms up. */
function compare(count, ours, theirs) {
  const rounds = Array.from({ length: ROUNDS + 1 }, () => [nsEach(count, ours), nsEach(count, theirs)]).slice(1);
  const median = (pick) => rounds.map(pick).sort((a, b) => a - b)[ROUNDS >> 1];
  return { ours: median(([a]) => a), theirs: median(([, b]) => b), ratio: median(([a, b]) => a / b) };
}

const balancer = example('load-balancer/balancer.bpf.c');
const subjects = [
  { what: 'XDP, a load balancer', spec: balancer },
  { what: 'tc, a router', spec: example('router/router.bpf.c') },
];

for (const { what, spec } of subjects) {
  const [traced, plain] = [true, false].map((trace) => spec.load({ trace }));
  for (const { maps } of spec === balancer ? [traced, plain] : [])
    maps.services.set({ address: '10.0.0.2', port: 80, protocol: 6 }, { count: 2 });
  const [a, b] = [traced, plain].map(({ programs }) => Object.values(programs)[0]);
  const { trace } = a.run({ data });
  if (trace.level !== 'values' || trace.lines.length === 0) throw new Error(`${what} is not traced in full.`);
  const { ours, theirs, ratio } = compare(
    RUNS,
    () => a.run({ data }),
    () => b.run({ data }),
  );
  const goal = `at most ${MOST}${ratio <= MOST ? '' : ' MISSED'}`;
  console.log(
    `${what} (${trace.lines.length} lines): traced run ${ours.toFixed(0)} ns, plain ${theirs.toFixed(0)} ns, ratio ${ratio.toFixed(2)}, ${goal}`,
  );
  if (ratio > MOST) process.exitCode = 1;
  traced.close();
  plain.close();
}

const load = compare(
  LOADS,
  () => balancer.load({ trace: true }).close(),
  () => balancer.load({ trace: false }).close(),
);
console.log(
  `warm load: traced ${(load.ours / 1e6).toFixed(2)} ms, plain ${(load.theirs / 1e6).toFixed(2)} ms, ratio ${load.ratio.toFixed(2)}`,
);
