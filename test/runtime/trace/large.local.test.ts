/** Programs near the verifier's limits. An emulated processor takes minutes over its million instructions. */
import { describe, expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../../src/index.js';
import { cFile } from '../../support/bpf.js';
import { counting } from '../../vitest/coverage/support.js';

skipIfIncapable();

describe("a loop that takes most of the verifier's budget", () => {
  const path = cFile(`volatile int sink;
    SEC("tc") int spin(struct __sk_buff *skb) {
      if (skb->mark == 9)
        return 9;
      _Pragma("nounroll") for (int i = 0; i < 150000; i++)
        sink = i;
      return 0;
    }`);

  test('the trace falls back to calls, and says why', () => {
    const { retval, trace } = openSpec(path).load({ trace: true }).programs.spin.run();

    expect([retval, trace!.level]).toEqual([0, 'calls']);
    expect(String(trace)).toMatch(/spin\(\) is traced by its calls alone: .*BPF program is too large/);
  });

  test('coverage counts what lies outside the loop', () => {
    const { spec, report, unmeasured } = counting(path);
    const { programs, close } = spec.load();
    programs.spin.run();
    close();

    expect(report().lines).toMatchObject({ 6: 1, 7: 0 });
    expect(report().lines).not.toHaveProperty('9');
    expect(unmeasured).toEqual([expect.stringContaining('too large')]);
  });
});

test('a function that grows beyond the reach of a jump is traced', () => {
  const tests = Array.from({ length: 1700 }, (_, index) => `if (sink == ${index}) return 3;`);
  const path = cFile(`volatile int sink = -1;
    SEC("tc") int wide(struct __sk_buff *skb) {
      ${tests.join('\n')}
      return 0;
    }`);
  const { programs, variables } = openSpec(path).load({ trace: true });
  variables.sink.set(1);
  const { retval, trace } = programs.wide.run();

  expect([retval, trace!.level, trace!.conditions.length]).toEqual([3, 'values', 2]);
});
