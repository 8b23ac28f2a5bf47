import { expect, test } from 'vitest';
import { XDP, openSpec, skipIfIncapable } from 'ebpftest';
import { eth, ipv4, packet, udp } from 'ebpftest/packet';

skipIfIncapable();

const spec = openSpec(new URL('./filter.bpf.c', import.meta.url));
const loadWith = (rules: number) =>
  spec.load({ variables: { rule_count: rules, blocked: ['10.0.0.9'] } }).programs.filter;

test('the longest list of rules stays within its budget', () => {
  const { verifiedInstructions, stackDepth } = loadWith(256).stats;

  expect(verifiedInstructions).toBeLessThan(20_000);
  expect(stackDepth).toBeLessThanOrEqual(64);
});

test("the verifier's work grows no faster than the list", () => {
  const [few, many] = [16, 256].map((rules) => loadWith(rules).stats.verifiedInstructions);

  expect(many / few).toBeLessThan(20);
});

test('reports the time for a packet that no rule matches', async ({ annotate }) => {
  const data = packet(eth(), ipv4({ src: '10.0.0.1' }), udp());

  const { nsPerRun, retval } = loadWith(256).benchmark({ data });

  expect(retval).toBe(XDP.PASS);
  await annotate(`${nsPerRun} ns for each packet`);
});
