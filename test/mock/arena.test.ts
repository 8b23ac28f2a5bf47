/** Pointers into an arena. A function that `call` runs has ordinary memory for them. */
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ANY, openSpec, skipIfIncapable } from '../../src/index.js';
import { Answer } from '../../src/mock/answer.js';
import { isArenaCast } from '../../src/rewrite/call/arena-casts.js';
import { intercept } from '../../src/rewrite/stubs/intercept.js';
import { targetsOf } from '../../src/rewrite/stubs/targets.js';
import { DEFAULT_CODEGEN } from '../../src/runtime/plan/image.js';
import { buildForStubs, describedBy } from '../../src/runtime/plan/stub-build.js';
import { Source } from '../../src/runtime/source/source.js';
import { lazy } from '../../src/support/memo.js';
import { cFile } from '../support/bpf.js';

skipIfIncapable();
const spec = openSpec(new URL('./arena.bpf.c', import.meta.url), { clang: 'clang-19' });

test('spies change no result or node, and record what an arena pointer points to', () => {
  const plain = spec.load({ call: ['push_weight'] });
  const spied = spec.load({ call: ['push_weight'], spy: ['add', 'after'] });
  const weights = fc.integer({ min: -1000, max: 1000 });
  const property = fc.property(weights, fc.option(weights), (first, second) => {
    const next = () => (second === null ? null : { weight: second });
    const [expected, actual] = [plain, spied].map(({ functions }) => {
      const node = { weight: first, next: next() };
      return [functions.push_weight(node), node.next?.weight];
    });

    expect(actual).toEqual(expected);
    expect(spied.mocks.add).toHaveBeenLastCalledWith(next(), first);
    expect(spied.mocks.after).toHaveLastReturnedWith(next());
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});

test('a mock returns an arena pointer', () => {
  const { functions, mocks } = spec.load({ call: ['push_weight'], mock: ['after'] });
  mocks.after.mockReturnValue({ weight: 30 });
  expect(functions.push_weight({ weight: 4 })).toBe(34);
});

test('a mock writes through an arena pointer', () => {
  const { functions, mocks } = spec.load({ call: ['push_weight'], mock: ['add'] });
  const next = { weight: 3 };
  mocks.add.expect(ANY, 4).sets({ node: { weight: 9 } });
  functions.push_weight({ weight: 4, next });
  expect(next.weight).toBe(9);
});

// To load an arena takes libbpf 1.4, so these stop short of the kernel.
describe('in a program that has a real arena, a stub', () => {
  const path = cFile(`
    #include "${new URL('./arena.bpf.c', import.meta.url).pathname}"
    struct { __uint(type, 33); __uint(map_flags, BPF_F_MMAPABLE); __uint(max_entries, 1); } arena SEC(".maps");
    void __arena *bpf_arena_alloc_pages(void *map, void __arena *at, __u32 pages, int node, __u64 flags) __ksym;
    SEC("syscall") int walk(void *unused) { return push_weight(bpf_arena_alloc_pages(&arena, 0, 1, -1, 0)); }`);
  const imageWithMocks = lazy(() => {
    const source = new Source(path, { clang: 'clang-19' });
    const requests = ['add', 'after'].map((name) => ({ name, role: 'mock' as const }));
    const build = buildForStubs(source, requests, {});
    const { object, sites } = build;
    const environment = {
      mockMemory: { fd: 0, logSize: 4096 },
      contextOf: () => ({ key: 'syscall', tag: undefined, maxResult: undefined, access: () => undefined }),
      kernelBtf: () => undefined,
    };
    const targets = targetsOf(build, describedBy(source, build, requests), environment);
    const programs = [object.functions.get('walk')];
    return intercept(object, { sites, targets, programs, codegen: DEFAULT_CODEGEN }, environment);
  });

  test('casts the pointer that it records', () => {
    const stubs = [...imageWithMocks().object.functions.values()].filter(({ name }) => name.includes('stub'));
    expect(stubs.map(({ instructions }) => instructions.filter(isArenaCast).length)).toEqual([1, 1]);
  });

  test('hands out no made-up memory, which the program would look for in the arena', () => {
    const { variants } = imageWithMocks();
    const [add, after] = ['add', 'after'].map((name) => variants.filter(({ target }) => target.name === name));
    expect(() => Answer.of({ weight: 1 }).checked(after)).toThrow('the program has an arena');
    expect(() => Answer.of(0, { node: { next: {} } }).checked(add)).toThrow('the program has an arena');
    expect(Answer.of(0x1000n).encodedFor(after[0])).toHaveProperty('number', 0x1000n);
  });
});
