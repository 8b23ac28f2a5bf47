/** A test calls a copy of a function, and the programs keep theirs. */
import { describe, expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../src/index.js';
import { reachableFrom } from '../../src/object/call-graph.js';
import { Plan } from '../../src/runtime/plan/plan.js';
import { Source } from '../../src/runtime/source/source.js';

skipIfIncapable();

const path = new URL('./copies.bpf.c', import.meta.url);
const call = ['vet', 'jump', 'jump_or_find', 'pick_for', 'placed', 'widen', 'many', 'after_nothing'];

describe.each(['clang', 'clang-19', 'clang-22'])('with %s', (clang) => {
  const { programs, functions } = openSpec(path, { clang }).load({ call });

  test('an exit in a called function still ends its program', () => {
    expect(programs.vetting.run({ ctx: { mark: 13 } }).retval).toBe(2);
  });

  test('so does a tail call', () => {
    expect(programs.jumping.run().retval).toBe(77);
  });

  test("a function that ends the program gives the program's result", () => {
    expect([functions.vet(12), functions.vet(13)]).toEqual([5, 2]);
  });

  test('one that should give a pointer says that it ended the program', () => {
    expect(() => functions.jump_or_find({})).toThrow('it ended the program, with the result 77');
  });

  test('the copy shares its static variables with the original', () => {
    expect([functions.pick_for(0), programs.picking.run().retval]).toEqual([10 + 11, 14 + 15]);
  });

  test('a function may have a section of its own', () => {
    expect(functions.placed(1)).toBe(2);
  });

  test('a function with variable arguments takes its fixed ones', () => {
    expect(functions.many(3)).toBe(3);
  });

  test('a function may take an empty struct', () => {
    expect(functions.after_nothing({}, 4)).toBe(4);
  });

  test('a function may take and give 128 bits', () => {
    expect(functions.widen(2n ** 64n - 1n, 1)).toBe(2n ** 64n);
  });

  test('what a called function calls is compiled for the program as before', () => {
    const source = new Source(path, { clang });
    const codeOf = (options: object) => {
      const { object } = new Plan(source, options).build;
      const all = reachableFrom(object, [object.functions.get('picking')!]);
      return all.map(({ instructions }) => instructions.map(({ code, dst, src }) => [code, dst, src]));
    };
    expect(codeOf({ call })).toEqual(codeOf({}));
  });
});

describe('together with', () => {
  const spec = openSpec(path);

  test('a spy on the same function, the call is recorded', () => {
    const { functions, mocks } = spec.load({ call: ['vet'], spy: ['vet'], programs: [] });
    functions.vet(4);
    expect(mocks.vet.mock.calls).toEqual([[4]]);
  });

  test('a mock of what it calls, the mock answers', () => {
    const { functions, mocks } = spec.load({ call: ['pick_for'], mock: ['pick'], programs: [] });
    mocks.pick.expect(3).returns(-4);
    expect(functions.pick_for(3)).toBe(-4);
  });
});

test.each([
  { name: 'unknown_step', why: /a pointer for which the file has no function/ },
  { name: 'clear', why: /does not compile on its own, as if it needed a constant for size/ },
  { name: 'is_main', why: /does not compile on its own, as if it needed a constant for file/ },
  { name: 'vett', why: /no such function\. Did you mean vet/ },
])('$name() is refused with its reason', ({ name, why }) => {
  expect(() => openSpec(path).load({ call: [name] })).toThrow(why);
});
