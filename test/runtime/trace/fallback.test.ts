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

test('coverage leaves out only the function that the verifier objects to, and the trace stays', () => {
  const path = cFile(`
    static __always_inline void peek(struct __sk_buff *skb) {
      int unused; if (*(char *)(long)skb->data) unused = 1;
    }
    SEC("tc") int nosy(struct __sk_buff *skb) {
      peek(skb);
      if (skb->mark)
        return 1;
      return 2;
    }`);
  const { spec, report, unmeasured } = counting(path);
  const { programs, close } = spec.load({ trace: true });
  const { retval, trace } = programs.nosy.run();
  close();

  expect([retval, trace.level]).toEqual([2, 'lines']);
  expect(report().lines).toEqual({ 9: 1, 10: 1, 11: 0, 12: 1 });
  expect(unmeasured).toEqual([expect.stringContaining('the verifier refuses nosy(): invalid access to packet')]);
});

test('static variables of one name in a function stay shared, though an unused function renumbers them', () => {
  const path = cFile(`
    #define NEXT(first) ({ static volatile int count = first; count++; })
    static inline int unused(void) { return NEXT(1) + NEXT(2); }
    int other(void) { return NEXT(7) + NEXT(8); }
    SEC("tc") int sum(struct __sk_buff *skb) {
      return NEXT(10) + NEXT(200) + NEXT(3000) + NEXT(40000);
    }`);
  const { spec, report, unmeasured } = counting(path);
  const { programs, close } = spec.load({ trace: true });
  const results = [programs.sum.run(), programs.sum.run()];
  close();

  expect(results.map(({ retval, trace }) => [retval, trace.level])).toEqual([
    [43210, 'values'],
    [43214, 'values'],
  ]);
  expect([report().lines[9], unmeasured]).toEqual([2, []]);
});
