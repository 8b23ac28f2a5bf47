import { describe, expect, test } from 'vitest';
import { as, openSpec, skipIfIncapable } from '../../../src/index.js';
import { Source } from '../../../src/runtime/source/source.js';
import { declarationOf } from '../../../src/typings/declaration.js';
import { cFile, objectOf } from '../../support/bpf.js';

skipIfIncapable();
const shared =
  'enum side { LEFT, RIGHT }; struct same { char name[4]; enum side side; _Bool on; __be16 port; int bits : 3; };';
const first = cFile(`${shared}
  struct rec { __u32 a, b; }; struct sign { int a, b; }; enum mode { OFF, ON };
  struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, 4096); } ring SEC(".maps");
  int head(void *at) { return *(int *)at; }
  SEC("tc") int emit(struct __sk_buff *skb) { struct rec r = { 1, 2 }; return bpf_ringbuf_output(&ring, &r, 8, 0); }`);
const second = cFile(`${shared}
  struct rec { __u32 b, a; } rec; struct sign { unsigned a, b; } sign; enum mode { ON, OFF } mode; struct same same;`);

describe.each([
  { what: 'two C files', file: () => second, label: 'inline.bpf.c#2' },
  { what: 'a C file and an object', file: () => objectOf(second), label: 'the object' },
])('types of one name in $what', ({ file, label }) => {
  const spec = openSpec([first, file()]);

  test('enums that differ go by their files', () => {
    expect(() => spec.enums.mode).toThrow(`enums['inline.bpf.c:mode'] or enums['${label}:mode']`);
    expect([spec.enums['inline.bpf.c:mode'].ON, spec.enums[`${label}:mode`].ON]).toEqual([1, 0]);
    expect(spec.enums.side.RIGHT).toBe(1);
  });

  test('so do structs', () => {
    const { programs, maps } = spec.load();
    expect(maps.ring.read('same')).toEqual([]);
    expect(() => maps.ring.read('rec')).toThrow(`'inline.bpf.c:rec' or '${label}:rec'`);
    expect(() => maps.ring.read('sign')).toThrow('several types named sign');
    expect(() => maps.ring.read('inlin.bpf.c:rec')).toThrow(/no file named inlin.bpf.c.*inline.bpf.c/);
    programs.emit.run();
    expect(maps.ring.read('inline.bpf.c:rec')).toEqual([{ a: 1, b: 2 }]);
    programs.emit.run();
    expect(maps.ring.read(`${label}:struct rec`)).toEqual([{ a: 2, b: 1 }]);
  });

  test('as() takes such a name', () => {
    const { head } = spec.load({ programs: [], call: ['head'] }).functions;
    expect(head(as(`${label}:rec`, { a: 5, b: 6 }))).toBe(6);
  });
});

test('a declaration file has those names, and not the bare ones', () => {
  const text = declarationOf(new Source([first, second], {}));
  for (const name of ['mode', 'rec']) {
    expect(text).toContain(`'inline.bpf.c#2:${name}': `);
    expect(text).not.toMatch(new RegExp(`^ +${name}: (\\{|Rec)`, 'm'));
  }
});

test("two functions' enums of one name are refused", () => {
  const { enums } = openSpec(
    cFile('int f(void) { enum step { A, B } s = B; return s; } int g(void) { enum step { B, A } s = B; return s; }'),
  );
  expect(() => enums.step).toThrow(/several enums named step.*typedef/);
});
