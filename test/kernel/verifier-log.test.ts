import { expect, test } from 'vitest';
import { verifierMessageIn, withoutExplanation } from '../../src/kernel/verifier-log.js';

const REACHED = '1: (71) r1 = *(u8 *)(r1 +20)\n';
const COMPLAINT = 'invalid access to packet, off=20 size=1\n';
const EXPLANATION = `
Verification failed: Memory Safety: Access outside bounds

Causal path:
  Instruction context:
  >>> 0 | (61) r1 = *(u32 *)(r1 +0)

Suggestion:
  Check the bounds.

`;
const CLOSING = 'processed 2 insns (limit 1000000)\n';

test("an older kernel's log stays as it is", () => {
  expect(withoutExplanation(REACHED + COMPLAINT + CLOSING)).toBe(REACHED + COMPLAINT + CLOSING);
});

test("a newer kernel's log reads as an older one's", () => {
  expect(withoutExplanation(REACHED + COMPLAINT + EXPLANATION + CLOSING)).toBe(REACHED + COMPLAINT + CLOSING);
});

test("a newer kernel's statistics for each function are no complaint", () => {
  const log = `BPF program is too large.\nsubprog 0 (spin) main insns_self 9 insns_total 9 stack 0\n${CLOSING}`;
  expect(verifierMessageIn(log).text).toBe('BPF program is too large.');
});

test("with no complaint before it, the explanation's headline is the complaint", () => {
  expect(verifierMessageIn(withoutExplanation(REACHED + EXPLANATION + CLOSING))).toEqual({
    text: 'Memory Safety: Access outside bounds',
    instruction: 1,
  });
});
