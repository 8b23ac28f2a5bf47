import { describe, expect, test } from 'vitest';
import { ANY, openSpec, skipIfIncapable } from '../../../src/index.js';
import { GPL, bothWays, cFile } from '../../support/bpf.js';

skipIfIncapable();
const file = cFile(`${GPL}
  struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 1); __type(key, int); __type(value, int); } seen SEC(".maps");
  struct route { int found; };
  int table[4];
  int rate(int), look(struct __sk_buff *, struct route *), opaque(void *), numbered(long);
  void note(int);
  int *place(int);
  __hidden int slot(void);
  __weak __hidden int careless(int key) { return *(int *)bpf_map_lookup_elem(&seen, &key); }
  __weak int wrapper(int value) { return rate(value); }
  __weak int twice(int value) { return 2 * value; }

  SEC("tc") int no_null_check(struct __sk_buff *skb) { return rate(1) + careless(skb->mark); }
  SEC("tc") int by_result(struct __sk_buff *skb) { return rate(1) == 77 ? careless(1) : 0; }
  SEC("tc") int by_pointee(struct __sk_buff *skb) { struct route r = {}; look(skb, &r); return r.found ? careless(1) : 0; }
  SEC("tc") int behind_mock(struct __sk_buff *skb) { return wrapper(1) + careless(1); }
  SEC("tc") int sound(struct __sk_buff *skb) { struct route r; note(1); return look(skb, &r) ? table[rate(1) & 3] : r.found + rate(2); }

  SEC("tc") int with_opaque(struct __sk_buff *skb) { return opaque(skb); }
  SEC("tc") int with_place(struct __sk_buff *skb) { return place(1) != 0; }
  SEC("tc") int with_slot(struct __sk_buff *skb) { return slot(); }
  SEC("tc") int with_numbered(struct __sk_buff *skb) { return numbered((long)skb); }`);

describe.each(bothWays(file))('functions that are only declared, from $from', ({ open }) => {
  const spec = open();

  test.each([
    ['no_null_check', 'rate'],
    ['by_result', 'rate'],
    ['by_pointee', 'look'],
    ['behind_mock', 'wrapper'],
  ])('the fault in %s is refused', (program, name) => {
    expect(() => spec.load({ programs: [program], mock: [name, 'careless'] })).toThrow(
      /inline.bpf.c:\d+: R0 invalid mem access[^]*in careless\(\)[^]*is only declared/,
    );
  });

  test('a fake hides no fault either', () => {
    const load = () => spec.load({ programs: ['by_result'], mock: ['careless'], fake: { rate: 'twice' } });
    expect(load).toThrow('invalid mem access');
  });

  test('a sound program is checked, and those beside it that cannot be say why', () => {
    const doubtful = ['opaque', 'place', 'slot', 'numbered'];
    const { programs, mocks } = spec.load({
      programs: ['sound', ...doubtful.map((name) => `with_${name}`)],
      mock: ['note', 'look', 'rate', ...doubtful],
    });
    mocks.look.expect(ANY, ANY).sets({ arg1: { found: 3 } });
    mocks.note.expect(1);
    mocks.rate.mockReturnValue(4);
    expect(programs.sound.run().retval).toBe(7);
    expect(programs.sound.unchecked).toBeUndefined();
    expect(doubtful.map((name) => programs[`with_${name}`].unchecked)).toEqual([
      expect.stringMatching(/opaque\(\) is only declared, and .* void \*/),
      expect.stringMatching(/place\(\) is only declared, and .* cannot return int \*/),
      expect.stringMatching(/slot\(\) is only declared, and .* hidden/),
      expect.stringMatching(/numbered\(\) is only declared, and .* these arguments/),
    ]);
  });
});

test('a function that no linked file defines hides no fault', () => {
  const spec = openSpec([file, cFile('int rate(int); int other(int value) { return rate(value); }')]);
  expect(() => spec.load({ programs: ['by_result'], mock: ['rate', 'careless'] })).toThrow('invalid mem access');
});
