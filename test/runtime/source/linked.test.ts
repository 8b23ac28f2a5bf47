import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { ANY, openSpec, skipIfIncapable } from '../../../src/index.js';
import { Spec } from '../../../src/runtime/spec.js';
import { writeDeclaration } from '../../../src/typings/write.js';
import { FileCounts } from '../../../src/vitest/coverage/istanbul.js';
import { trackLifetime } from '../../../src/vitest/lifetime.js';
import { mockFunction } from '../../../src/vitest/mock-function.js';
import { cFile, objectOf } from '../../support/bpf.js';
import { scratch } from '../../support/scratch.js';

skipIfIncapable();
const [front, back] = ['front', 'back'].map((name) => join(import.meta.dirname, `linked/${name}.bpf.c`));
const programs = ['judge', 'reward', 'jot'];

/** Without the kfunc, which older versions of bpftool cannot link. */
function linkedByBpftool() {
  const flags = ['-DNO_KFUNC'];
  const folder = scratch({ 'a.o': objectOf(front, { flags }), 'b.o': objectOf(back, { flags }) });
  execFileSync('bpftool', ['gen', 'object', 'all.o', 'a.o', 'b.o'], { cwd: folder });
  return openSpec(join(folder, 'all.o'));
}

describe.each([
  { what: 'two C files', open: () => openSpec([front, back]) },
  { what: 'a C file and an object', open: () => openSpec([front, objectOf(back)]) },
  { what: 'an object that bpftool linked', open: linkedByBpftool },
])('$what', ({ open }) => {
  const spec = open();

  test('call across files', () => {
    expect(spec.load({ programs }).programs.judge.run({ ctx: { mark: 5 } }).retval).toBe(26);
  });

  test('tell statics of one name apart by their files', () => {
    const collection = spec.load({ programs });
    collection.variables['back.bpf.c:total'].set(30);
    expect(collection.programs.judge.run({ ctx: { mark: 5 } }).retval).toBe(36);
  });

  test('give each of those statics its own type', () => {
    const totals = spec.variables.filter(({ name }) => name.endsWith(':total'));
    expect(Object.fromEntries(totals.map(({ name, type }) => [name, type]))).toEqual({
      'front.bpf.c:total': 'int',
      'back.bpf.c:total': '__u16',
    });
  });

  test('run the function that replaces a weak one', () => {
    expect(spec.load({ programs }).programs.reward.run({ ctx: { mark: 2 } }).retval).toBe(103);
  });

  test('run it beside a spy on a helper', () => {
    const { reward } = spec.load({ programs, spy: ['bpf_ringbuf_output'] }).programs;
    expect(reward.run({ ctx: { mark: 2 } }).retval).toBe(103);
  });
});

describe('across two C files', () => {
  const spec = openSpec([front, back]);

  test('a function is mocked', () => {
    const collection = spec.load({ programs, mock: ['grade'] });
    collection.mocks.grade.expect(5).returns(100);
    expect(collection.programs.judge.run({ ctx: { mark: 5 } }).retval).toBe(101);
  });

  test('a function is spied on', () => {
    const collection = spec.load({ programs, spy: ['grade'] });
    collection.programs.judge.run({ ctx: { mark: 5 } });
    expect(collection.mocks.grade).toHaveReturnedWith(25);
  });

  test('a function is called', () => {
    expect(spec.load({ programs: [], call: ['grade'] }).functions.grade(3)).toBe(23);
  });

  test("a spy on a header's function sees the calls of both", () => {
    const collection = spec.load({ programs, spy: ['clamp'] });
    collection.programs.judge.run({ ctx: { mark: 5 } });
    expect(collection.mocks.clamp.mock.calls).toEqual([[5], [25]]);
  });

  test("a mock of a header's function answers the calls of both", () => {
    const collection = spec.load({ programs, mock: ['clamp'] });
    collection.mocks.clamp.mockReturnValue(7);
    collection.programs.judge.run({ ctx: { mark: 5 } });
    expect(collection.mocks.clamp.mock.calls).toEqual([[5], [27]]);
  });

  test('a mock passes over a function of its name that the other file never uses', () => {
    const collection = spec.load({ programs, mock: ['stamp'] });
    collection.mocks.stamp.expect(4).returns(9);
    collection.programs.jot.run({ ctx: { mark: 4 } });
    expect(collection.maps.slips.read('slip')).toEqual([{ mark: 9 }]);
  });

  test("a header's function is called", () => {
    expect(spec.load({ programs: [], call: ['clamp'] }).functions.clamp(2000)).toBe(1000);
  });

  test('a spy runs the function that replaces a weak one', () => {
    expect(spec.load({ programs, spy: ['bonus'] }).programs.reward.run({ ctx: { mark: 2 } }).retval).toBe(103);
  });

  test('a call runs the function that replaces a weak one', () => {
    expect(spec.load({ programs: [], call: ['bonus'] }).functions.bonus(2)).toBe(102);
  });

  test('a name that two static functions have is refused', () => {
    expect(() => spec.load({ programs, mock: ['own'] })).toThrow("'front.bpf.c:own' or 'back.bpf.c:own'");
  });

  test.each([
    { name: 'front.bpf.c:own', result: 107 },
    { name: 'back.bpf.c:own', result: 7 },
  ])('$name is mocked, and the other of that name runs', ({ name, result }) => {
    const collection = spec.load({ programs, mock: [name] });
    collection.mocks[name].mockReturnValue(7);
    expect(collection.programs.reward.run().retval).toBe(result);
  });

  test('both functions of one name are called in one load', () => {
    const { functions } = spec.load({ programs: [], call: ['front.bpf.c:own', 'back.bpf.c:own'] });
    expect([functions['front.bpf.c:own'](1), functions['back.bpf.c:own'](1)]).toEqual([2, 101]);
  });

  test("a wrong file's name draws the right one", () => {
    expect(() => spec.load({ programs, mock: ['bak.bpf.c:own'] })).toThrow('back.bpf.c:own');
  });

  test('a kfunc that both declare is one', () => {
    const collection = spec.load({ programs: ['cast_in_front', 'cast_in_back'], mock: ['bpf_cast_to_kern_ctx'] });
    collection.mocks.bpf_cast_to_kern_ctx.mockReturnValue(null);
    collection.programs.cast_in_front.run();
    collection.programs.cast_in_back.run();
    expect(collection.mocks.bpf_cast_to_kern_ctx).toHaveBeenCalledTimes(2);
  });

  test('a type of the second is read', () => {
    const collection = spec.load({ programs });
    collection.programs.jot.run({ ctx: { mark: 4 } });
    expect(collection.maps.slips.read('slip')).toEqual([{ mark: 4 }]);
  });

  test('a negative enumerator keeps its sign', () => {
    expect(spec.load({ programs }).variables.mood.get()).toBe(-1);
  });

  test('the functions of both are listed', () => {
    expect(spec.functions.map(({ name }) => name).sort()).toEqual([
      'back.bpf.c:own',
      'bonus',
      'clamp',
      'front.bpf.c:own',
      'grade',
      'stamp',
    ]);
  });

  test.each(['judge: bpf.Program', "'back.bpf.c:own': bpf.MockFunction", "'back.bpf.c:total': bpf.Variable"])(
    'one declaration file has %s',
    (member) => {
      const { path } = writeDeclaration({ files: [front, back], output: join(scratch(), 'all.d.ts') });
      expect(readFileSync(path, 'utf8')).toContain(member);
    },
  );
});

test('coverage counts in both files, under the names that the C has', () => {
  const calls = new FileCounts();
  const spec = new Spec(
    [front, back],
    {},
    {
      trackLifetime,
      mockFunction,
      coverageSink: () => ({
        add(_, { files }, counts) {
          if (files[back]) calls.add(files[back], [...counts].map(Number), new Set());
        },
        unmeasured: (_, reason) => expect.unreachable(reason),
      }),
    },
  );
  for (const spy of [[], ['front.bpf.c:own']]) {
    const collection = spec.load({ programs: ['reward'], spy });
    collection.programs.reward.run();
    collection.close();
  }
  const { fnMap, f } = calls.toIstanbul(back);
  const counted = Object.values(fnMap).map(({ name }, index) => [name, f[index]]);
  expect(counted.filter(([, count]) => count)).toEqual([
    ['own', 2],
    ['bonus', 2],
  ]);
});

test('a function that two files define is named', () => {
  const twice = cFile('int grade(int mark) { return 0; }');
  expect(() => openSpec([twice, back]).programs).toThrow(/Cannot link inline.bpf.c and back.bpf.c[^]*grade/);
});

test('a file that we rewrite for the link and one that we do not may both have strings', () => {
  const saying = (name: string, more = '') =>
    cFile(`${more}
    SEC("tc") int ${name}(struct __sk_buff *skb) { return "0123456789abcdef${name}"[skb->mark & 15]; }`);
  const kfunc = (name: string) =>
    `extern void *bpf_cast_to_kern_ctx(void *) __ksym; SEC("tc") int cast_${name}(void *ctx) { return !bpf_cast_to_kern_ctx(ctx); }`;
  const spec = openSpec([saying('one', kfunc('one')), saying('two', kfunc('two')), saying('three')]);
  expect(spec.load({ programs: ['three'] }).programs.three.run({ ctx: { mark: 10 } }).retval).toBe(97);
});

test('no files are refused', () => {
  expect(() => openSpec([])).toThrow('or an array of those to link');
});

describe('a function that another file calls', () => {
  const caller = cFile(`int allowed(int mark), audit(int code), lookup(int key, int flags), fill(int *out);
    extern const int limit;
    SEC("tc") int gate(struct __sk_buff *skb) {
      int out = 0;
      audit(skb->mark); lookup(1, 2); fill(&out);
      return allowed(skb->mark) < 0 ? out + limit : 0;
    }`);
  const defining = (weak: string) =>
    cFile(`__weak const int limit = 1;
    ${weak} int allowed(int mark) { return mark ? 1 : 0; }
    ${weak} int audit(int code) { return 0; }
    ${weak} int fill(int *out) { return 0; }
    ${weak} int lookup(int key, int flags) { return key * 3; }`);

  test.each([
    { what: 'C', file: () => defining('') },
    { what: 'an object that has it weak', file: () => objectOf(defining('__weak')) },
  ])('is mocked from $what, whatever its body does', ({ file }) => {
    const { programs, mocks } = openSpec([caller, file()]).load({
      mock: ['allowed', 'audit', 'fill'],
      spy: ['lookup'],
      variables: { limit: 10 },
    });
    mocks.allowed.expect(7).returns(-1);
    mocks.audit.expect(7);
    mocks.fill.expect(ANY).sets({ out: 2 });
    expect(programs.gate.run({ ctx: { mark: 7 } }).retval).toBe(12);
    expect(mocks.lookup.mock.calls).toEqual([[1, 2]]);
  });

  test('is still refused from an object that has it strong', () => {
    expect(() => openSpec([caller, objectOf(defining(''))]).load({ spy: ['lookup'] })).toThrow(
      'never uses its parameter flags',
    );
  });
});
