/** Load-acquire and store-release need Linux 6.15, so the passes are held against what they make of a plain access. */
import { expect, test } from 'vitest';
import { readObject } from '../../src/object/read.js';
import { flowOf } from '../../src/rewrite/analysis/flow.js';
import { liveRegisters } from '../../src/rewrite/analysis/liveness.js';
import { withStandIns } from '../../src/rewrite/stand-in/pass.js';
import { compileText } from '../support/objects.js';

const plain = readObject(
  compileText(`struct node { struct node *next; long value; };
  long total;
  SEC("fentry") int walk(struct node **ctx) {
    struct node *volatile spilled = ctx[0];
    total = spilled->next->value;
    return bpf_get_prandom_u32();
  }`),
);

/** By the opcode of a plain 64-bit access: the constant of the atomic one, from the kernel's linux/bpf.h. */
const ORDERED = { 0x79: 0x100, 0x7b: 0x110 };
const order = (one) => (one.code in ORDERED ? { ...one, code: 0xdb, imm: ORDERED[one.code] } : one);

const walk = plain.functions.get('walk')!;
const ordered = { ...plain, functions: new Map([['walk', { ...walk, instructions: walk.instructions.map(order) }]]) };
const shape = { section: 'raw_tp', follows: () => true, offers: () => true };

test.each([
  { what: 'live registers', of: (object) => liveRegisters(object, object.functions.get('walk')) },
  { what: 'origins', of: (object) => flowOf(object, object.functions.get('walk')) },
  {
    what: "a stand-in's instructions",
    of: (object) =>
      withStandIns(object, new Map([['walk', shape]]), { fd: 3, numberOf: () => 1 })
        .functions.get('walk')!
        .instructions.map(order),
  },
])('$what are the same with ordered accesses', ({ of }) => {
  expect(of(ordered)).toEqual(of(plain));
});
