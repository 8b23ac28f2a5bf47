/** What clang did to a function, where only the object's DWARF shows it. */
import { expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../src/index.js';
import { cFile, objectOf } from '../support/bpf.js';
import { clangs } from '../support/objects.js';

skipIfIncapable();

// The call with a constant is cheap enough to inline, and all that is left of it has the lines of mix().
const HALF_INLINED = cFile(`
  static __always_inline int mix(int n) { return n * 5; }
  int grade(int n, int quick)
  {
    if (quick)
      return mix(n);
    ${Array.from({ length: 60 }, (_, i) => `n = n * ${2 * i + 3} ^ n >> ${(i % 7) + 1};`).join('\n')}
    return n;
  }
  SEC("tc") int judge(struct __sk_buff *skb) { return grade(skb->len, 1) ^ grade(skb->mark, skb->priority); }`);

test.each(clangs)('a function that %s inlined at one call and kept at others is refused', (clang) => {
  expect(() => openSpec(objectOf(HALF_INLINED, { clang })).load({ mock: ['grade'] })).toThrow(
    'clang inlined it into judge()',
  );
});
