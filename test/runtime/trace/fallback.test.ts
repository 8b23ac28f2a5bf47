/** Programs that the verifier takes as they are written, and not with all that the trace and coverage would add. */
import { describe, expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../../src/index.js';
import { cFile } from '../../support/bpf.js';
import { counting } from '../../vitest/coverage/support.js';

skipIfIncapable();

describe('a read that clang drops, unless it has to mark the branch', () => {
  const path = cFile(`
    SEC("tc") int idle(struct __sk_buff *skb) {
      int unused; if (*(char *)(long)skb->data) unused = 1;
      return 4;
    }
    SEC("tc") int sound(struct __sk_buff *skb) {
      if (skb->mark)
        return 1;
      return 2;
    }`);

  test('that program is traced by its line records, and says why', () => {
    const { retval, trace } = openSpec(path).load({ trace: true }).programs.idle.run();

    expect([retval, trace!.level]).toEqual([4, 'lines']);
    expect(String(trace)).toMatch(/idle\(\) is traced by its object's line records.*invalid access to packet/);
  });

  test('the other program keeps its values', () => {
    expect(openSpec(path).load({ trace: true }).programs.sound.run().trace!.level).toBe('values');
  });

  test('coverage leaves out that program, and measures the other', () => {
    const { spec, report, unmeasured } = counting(path);
    const { programs, close } = spec.load();
    programs.idle.run();
    programs.sound.run();
    close();

    expect(report().lines).toEqual({ 10: 1, 11: 0, 12: 1 });
    expect(unmeasured).toEqual([expect.stringContaining('the verifier refuses idle()')]);
  });
});
