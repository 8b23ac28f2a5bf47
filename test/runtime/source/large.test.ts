import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../../src/index.js';
import { reachableFrom } from '../../../src/object/call-graph.js';
import { variablesOf } from '../../../src/object/declarations.js';
import type { BpfObject } from '../../../src/object/model.js';
import { Source } from '../../../src/runtime/source/source.js';
import { declarationOf } from '../../../src/typings/declaration.js';
import { inspect } from '../../../src/vitest/plugin/inspect.js';
import { cFile } from '../../support/bpf.js';
import { clangs } from '../../support/objects.js';

skipIfIncapable();
const LARGE = join(import.meta.dirname, 'large.bpf.c');

describe('a large file, one of whose programs cannot be built', () => {
  const spec = openSpec(LARGE);
  const quoting = () => spec.load({ programs: ['quote'] });

  test('does not load whole', () => {
    expect(() => spec.load()).toThrow(/stack limit/);
  });

  test('lists its programs', () => {
    expect(spec.programs.map(({ name }) => name)).toContain('ballast');
  });

  test('has a declaration file', () => {
    expect(declarationOf(new Source(LARGE, {}))).toMatch(/ballast: bpf\.Program/);
  });

  test('runs a selected program', () => {
    expect(quoting().programs.quote.run({ ctx: { mark: 5 } }).retval).toBe(13);
  });

  test('mocks its function', () => {
    const { programs, mocks } = spec.load({ programs: ['quote'], mock: ['price'] });
    mocks.price.expect(5).returns(100);
    expect(programs.quote.run({ ctx: { mark: 5 } }).retval).toBe(103);
  });

  test('calls a function with no program loaded', () => {
    expect(spec.load({ programs: [], call: ['unused'] }).functions.unused(1)).toBe(6);
  });

  test('reads a record by the name of its type', () => {
    const { programs, maps } = spec.load({ programs: ['jot'] });
    programs.jot.run({ ctx: { mark: 4 } });
    expect(maps.notes.read('note')).toEqual([{ mark: 4 }]);
  });

  test('sees a static variable that only another program writes', () => {
    const { programs, variables } = quoting();
    variables.surcharge.set(40);
    expect(programs.quote.run().retval).toBe(40);
  });

  test.each([
    { name: 'history', value: [0, 0, 0, 0] },
    { name: 'ceiling', value: 9 },
    { name: 'steps', value: [1, 2, 4, 8] },
  ])('keeps $name, which only another program uses', ({ name, value }) => {
    expect(quoting().variables[name].get()).toEqual(value);
  });

  test('keeps a __kconfig extern that only another program uses', () => {
    expect(spec.load({ programs: ['quote'], variables: { CONFIG_HZ: 7 } }).variables.CONFIG_HZ.get()).toBe(7);
  });

  test('keeps a map that only another program uses', () => {
    expect(quoting().maps.only_for_ballast.get(0)).toBe(0);
  });

  test("builds a tail call's target", () => {
    expect(spec.load({ programs: ['dispatch'] }).programs.dispatch.run().retval).toBe(50);
  });

  test('leaves out the targets of a program array that is not used', () => {
    expect(Object.keys(spec.load({ programs: ['dispatch'] }).programs).sort()).toEqual(['dispatch', 'target']);
  });

  test('takes no tail-call targets for a map of maps', () => {
    expect(Object.keys(spec.load({ programs: ['has_table'] }).programs)).toEqual(['has_table']);
  });

  test("checks the targets of a called function's tail call as they are written", () => {
    expect(spec.load({ programs: [], call: ['jump'] }).programs.target.unchecked).toBeUndefined();
  });

  test('says that a program which it did not build was not loaded', () => {
    expect(() => quoting().programs.ballast).toThrow('Program ballast was not loaded. Add it to the option programs.');
  });

  test('lists its functions, maps, variables and enums', () => {
    const names = [spec.functions, spec.maps, spec.variables].flat().map(({ name }) => name);
    expect(names).toEqual(expect.arrayContaining(['level6', 'only_for_ballast', 'history']));
    expect(spec.enums.bpf_map_type.BPF_MAP_TYPE_HASH).toBe(1);
  });

  test('is imported by the plugin', () => {
    expect(inspect(LARGE, {})).toEqual({ headers: [] });
  });

  test("has the stats and the time of the user's own build, so they need the whole", () => {
    const { quote } = quoting().programs;
    expect(() => quote.stats).toThrow(/stack limit/);
    expect(() => quote.benchmark()).toThrow(/stack limit/);
  });

  test('has a tail call end the program beside a mock, as it does without', () => {
    const { programs, mocks } = spec.load({ programs: ['dispatch'], mock: ['price'] });
    mocks.price.mockReturnValue(0);
    expect(programs.dispatch.run({ ctx: { mark: 5 } }).retval).toBe(50);
  });
});

describe('a small file that is linked with the large one', () => {
  const small = cFile(`int for_other_files(int n);
    SEC("tc") int borrow(struct __sk_buff *skb) { return for_other_files(skb->mark); }
    SEC("tc") int alone(struct __sk_buff *skb) { return 7; }`);
  const spec = openSpec([small, LARGE]);

  test('calls into it', () => {
    expect(spec.load({ programs: ['borrow'] }).programs.borrow.run({ ctx: { mark: 1 } }).retval).toBe(21);
  });

  test('is built whole, and may call what the other then leaves out', () => {
    const { object } = new Source([small, LARGE], {}).build({ programs: ['alone'] });
    expect(object.functions.get('borrow')!.instructions.map(({ symbol }) => symbol?.name)).toContain('for_other_files');
    expect(spec.load({ programs: ['alone'] }).programs.alone.run().retval).toBe(7);
  });

  test('has that call mocked', () => {
    const { programs, mocks } = spec.load({ programs: ['borrow'], mock: ['for_other_files'] });
    mocks.for_other_files.mockReturnValue(3);
    expect(programs.borrow.run().retval).toBe(3);
  });
});

describe.each(clangs)('one program built by %s', (clang) => {
  const source = new Source(LARGE, { clang, define: { BUILDS_WHOLE: true } });
  const pruned = () => source.build({ programs: ['hash'] });
  const sizesIn = (object: BpfObject) =>
    reachableFrom(object, [object.functions.get('hash')!]).map(({ name, instructions }) => [name, instructions.length]);
  const variablesIn = (object: BpfObject) =>
    variablesOf(object)
      .map(({ name, section }) => `${section.name.split('.')[1]} ${name}`)
      .sort();

  test('is built without the others', () => {
    expect(pruned().omitted).toContain('ballast');
  });

  test('has the functions that it has in the whole build, at their sizes', () => {
    expect(sizesIn(pruned().object)).toEqual(sizesIn(source.plain().object));
  });

  test('has the variables of the whole build, in their kinds of section', () => {
    expect(variablesIn(pruned().object)).toEqual(variablesIn(source.plain().object));
  });
});
