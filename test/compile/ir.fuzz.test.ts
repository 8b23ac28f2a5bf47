import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CSource } from '../../src/compile/c-source.js';
import { expose } from '../../src/compile/passes/expose.js';
import { enumsIn, ownFunctions } from '../../src/compile/ir/listing.js';
import { IrModule } from '../../src/compile/ir/module.js';
import { fuzzing, unlessRefused } from '../support/fuzz.js';
import { EVERYTHING, clangs } from '../support/objects.js';

const TEXTS = [
  '',
  '"',
  '(',
  ')',
  '{',
  '}',
  '\n',
  ',',
  ' ',
  '@',
  '%',
  '!',
  '#',
  '\\',
  '...',
  'define ',
  '\n}\n',
  '$&',
  '!1',
];
/** Lines that our code reads, each kind as likely as another. */
const KINDS = [
  /^define /,
  /^(entry:|\})/,
  / call /,
  /^attributes /,
  /DIEnumerator|enumeration_type/,
  /^!\d+ = !\{/,
  /DIFile|DISubprogram/,
];
const anyOf = (count: number) => fc.noBias(fc.nat(count - 1));
const edits = fc.array(fc.tuple(anyOf(KINDS.length), anyOf(1e6), anyOf(1e6), fc.nat(12), fc.constantFrom(...TEXTS)), {
  minLength: 1,
  maxLength: 6,
});

test.each(clangs)("damage to %s's IR is edited along, or refused with an error of ours", (clang) => {
  const { lines: all } = new CSource(EVERYTHING, { clang }).ir();
  // Most of the text describes the kernel's enums.
  const original = all.filter((line) => !/DIEnumerator\(name: "_*(BPF|SK|TCP|XDP)|DIDerivedType|DILocation/.test(line));
  const lines = original.filter((line) => !/enumeration_type/.test(line) || line.includes('"colour"'));
  const places = KINDS.map((kind) => lines.flatMap((line, at) => (kind.test(line) ? [at] : [])));
  expect(
    enumsIn(new IrModule(lines.join('\n')))
      .get('colour')
      ?.get('GREEN'),
  ).toBe(7n);

  const property = fc.property(edits, (edits) => {
    const damaged = [...lines];
    for (const [kind, which, column, removed, text] of edits) {
      const at = places[kind][which % places[kind].length];
      const cut = column % (damaged[at].length + 1);
      damaged[at] = damaged[at].slice(0, cut) + text + damaged[at].slice(cut + removed);
    }
    const ir = unlessRefused(() => new IrModule(damaged.join('\n')));
    if (!ir) return;
    unlessRefused(() => enumsIn(ir));
    const names = unlessRefused(() => ownFunctions(ir).map(({ name }) => name)) ?? [];
    unlessRefused(() => expose(ir, names, names.slice(0, 2)));
  });
  fc.assert(property, fuzzing(300));
});
