import fc from 'fast-check';
import { expect, test } from 'vitest';
import { verifierMessageIn } from '../../src/kernel/verifier-log.js';
import { fuzzing } from '../support/fuzz.js';

const TRACE = [
  '0: R1=ctx() R10=fp0',
  '; return *value; @ x.bpf.c:12',
  '3: (85) call bpf_map_lookup_elem#1    ; R0=map_value_or_null(id=1)',
  'from 4 to 7: R0=0 R10=fp0',
  'mark_precise: frame0: last_idx 4 first_idx 0 subseq_idx -1',
];
const CLOSING = 'processed 5 insns (limit 1000000) max_states_per_insn 0 total_states 0 peak_states 0 mark_read 0\n';
const trace = fc.array(fc.constantFrom(...TRACE), { maxLength: 1000, size: 'max' });

test('the complaint is found after a trace of any length', () => {
  const property = fc.property(trace, fc.nat(1e6), (lines, instruction) => {
    const text = "R0 invalid mem access 'map_value_or_null'";
    const log = [...lines, `${instruction}: (61) r0 = *(u32 *)(r0 +0)`, text, CLOSING].join('\n');
    expect(verifierMessageIn(log)).toEqual({ text, instruction });
  });
  fc.assert(property, fuzzing(100));
});

test('any text gives a short complaint, and an instruction that is a whole number or none', () => {
  const piece = fc.oneof(
    fc.constantFrom(...TRACE, '\n', '\n', 'insn ', ': (00) ', '9'.repeat(400), ' '.repeat(30_000), 'x'.repeat(30_000)),
    fc.string({ unit: 'binary' }),
  );
  const property = fc.property(fc.array(piece, { maxLength: 20, size: 'max' }), (pieces) => {
    const { text, instruction } = verifierMessageIn(pieces.join(''));
    expect(text.length).toBeLessThanOrEqual(20_000);
    expect(Number.isSafeInteger(instruction ?? 0)).toBe(true);
  });
  fc.assert(property, fuzzing(1000));
});
