/** A worker can hold the package twice, as in a workspace whose test files are not isolated. */
import * as built from 'ebpftest';
import { expect, test } from 'vitest';
import * as source from '../../src/index.js';
import { cFile } from '../support/bpf.js';

source.skipIfIncapable();

test('toHold judges the variables of either copy, though vitest keeps the matcher of one', () => {
  expect(built.openSpec).not.toBe(source.openSpec);
  const path = cFile('int count = 7; SEC("tc") int counting(void *ctx) { return count++; }');
  for (const { openSpec } of [built, source]) {
    const { variables } = openSpec(path).load();
    expect(variables.count).toHold(7);
    expect(() => expect(variables.count).toHold(8)).toThrow('expected count to hold 8');
  }
});
