/** When collections are verified and closed, and when tests are skipped. */
import { beforeAll, describe, expect, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { isLocalKernel } from '../../src/kernel/system.js';
import { fixture } from '../support/bpf.js';
import { asNobody, project, shell } from '../support/scratch.js';
import { runVitest } from './support.js';

skipIfIncapable();

const vitest = (...args: Parameters<typeof runVitest>) => runVitest(...args).outcomes;

const LIFETIMES = {
  tests: `let kept;
    test('unmet', () => {
      load().mocks.charge.expect(ANY, ANY);
    });
    test('unmet and closed early', () => { const bpf = load(); bpf.mocks.charge.expect(ANY, ANY); bpf.close(); });
    test('wrong argument', () => {
      const { mocks, programs } = load();
      mocks.charge.expect(ANY, { cost: 41 });
      programs.meter.run();
    });
    test('skipped midway', ({ skip }) => { load().mocks.charge.expect(ANY, ANY); skip(); });
    test('keeps', () => { kept = load(); });
    test('finds it closed', () => {
      expect(() => kept.programs.meter.run()).toThrow(/closed.*beforeAll/);
      expect(() => kept.mocks.charge.mockReturnValue(0)).toThrow(/closed.*beforeAll/);
    });
    let tries = 0;
    test('retried', { retry: 1 }, () => { const bpf = load(); if (tries++ === 0) bpf.mocks.charge.expect(ANY, ANY); });
    test('retried in vain', { retry: 1 }, () => { load().mocks.charge.expect(ANY, ANY); });
    describe('beforeEach', () => {
      let bpf;
      beforeEach(() => { bpf = load(); });
      afterEach(() => { bpf.maps.stages.keys(); vi.resetAllMocks(); });
      test('unmet after beforeEach', () => { bpf.mocks.charge.expect(ANY, ANY); });
      test('fresh after beforeEach', () => { bpf.mocks.charge.expect(ANY, ANY); bpf.programs.meter.run(); });
    });`,
  shared: `const top = load();
    let inner;
    afterAll(() => { top.maps.stages.keys(); expect(() => inner.maps.stages.keys()).toThrow(/closed/); });
    test('unmet at the top', () => { top.mocks.charge.expect(ANY, ANY); });
    describe('beforeAll', () => {
      beforeAll(() => { inner = load(); });
      afterAll(() => { inner.maps.stages.keys(); });
      test('unmet after beforeAll', () => { inner.mocks.charge.expect(ANY, ANY); });
      test('leaves a behaviour', () => { inner.mocks.charge.mockReturnValue(-1); inner.programs.meter.run(); });
      test('finds it reset', () => {
        expect(inner.mocks.charge).not.toHaveBeenCalled();
        expect(() => inner.programs.meter.run()).toThrow(/Unexpected/);
      });
      test.concurrent('concurrent on shared mocks', () => { inner.mocks.charge.expect(ANY, ANY); });
    });
    describe('unmet in afterAll', () => {
      const own = load();
      afterAll(() => { own.mocks.charge.expect(ANY, ANY); });
      test('filler', () => {});
    });
    describe('a load in afterAll', () => {
      let runs = 0;
      afterAll(() => { if (++runs > 1) throw new Error('ran again'); spec.load().maps.stages.keys(); });
      test('filler', () => {});
    });
    describe('mocks in a cleanup', () => {
      beforeAll(() => () => { load().mocks.charge.expect(ANY, ANY); });
      test('filler', () => {});
    });
    let ended;
    test('ends', (context) => { ended = context; });
    test('with the context of an ended test', () => { load({ test: ended }).mocks.charge.expect(ANY, ANY); });`,
  fixtures: `const it = test
      .extend({ perFile: [async ({}, use) => use(load()), { scope: 'file' }], perTest: async ({}, use) => use(load()) })
      .extend('perWorker', { scope: 'worker' }, () => load())
      .extend('forHook', { scope: 'file' }, () => load())
      .extend('forEach', { scope: 'file' }, () => spec.load({ printk: true }))
      .extend('plain', { scope: 'file' }, () => spec.load())
      .extend('late', { scope: 'file' }, async () => { await pause(); return load(); });
    let hooksRun = 0, kept;
    it.beforeEach(({ forEach }) => { hooksRun++; });
    it('a hook that uses a fixture runs once', () => expect(hooksRun).toBe(1));
    it('unmet in the first test of a fixture', ({ perFile, perWorker }) => { perFile.mocks.charge.expect(ANY, ANY); });
    it('unmet in the second test of a fixture', ({ perWorker }) => { perWorker.mocks.charge.expect(ANY, ANY); });
    it('fixtures are reset', ({ perFile, perWorker }) => { perFile.verify(); perWorker.mocks.charge.expect(ANY, ANY); perWorker.programs.meter.run(); });
    describe('first used in beforeAll', () => { it.beforeAll(({ forHook }) => {}); it('filler', () => {}); });
    it('a fixture outlasts the suite that first used it', ({ forHook }) => { forHook.maps.stages.keys(); });
    it('keeps a fixture', ({ perTest, late }) => { kept = perTest; });
    it("a test's fixture is closed", () => expect(() => kept.maps.stages.keys()).toThrow(/closed/));
    it('a fixture that loads after an await', ({ late }) => { late.maps.stages.keys(); });
    it.concurrent.for([1, 2])('concurrent on a fixture %i', async (_, { plain }) => { await pause(); plain.programs.meter.run(); });`,
  concurrent: `
    test.concurrent('concurrent and unmet', async (test) => { await pause(); load({ test }).mocks.charge.expect(ANY, ANY); await pause(); });
    test.concurrent('concurrent and met', async (test) => {
      skipIfIncapable(test);
      const { mocks, programs } = load({ test });
      mocks.charge.expect(ANY, ANY);
      await pause(); await pause(); await pause();
      programs.meter.run();
    });
    test.concurrent('concurrent without its context', async () => { await pause(); await pause(); load(); });
    test.concurrent('gate without its context', () => skipIfIncapable());`,
};

describe.each([['--pool=forks'], ['--pool=threads', '--sequence.hooks=list', '--no-isolate']])('with %s', (...args) => {
  let outcomes;
  beforeAll(() => void (outcomes = vitest(LIFETIMES, { args })));

  test.each([
    ['unmet', /^failed: Expected charge\(ANY, ANY\) to be called once, but it was never called. @8$/],
    ['unmet and closed early', /^failed: Expected charge/],
    ['wrong argument', /^failed: Unexpected call to charge[^]*- +quota\.cost: 41\n\+ +quota\.cost: 42[^]* @14$/],
    ['skipped midway', /^skipped$/],
    ['finds it closed', /^passed$/],
    ['retried', /^passed/],
    ['retried in vain', /^failed/],
    ['unmet after beforeEach', /^failed: Expected charge/],
    ['fresh after beforeEach', /^passed$/],
    ['unmet at the top', /^failed: Expected charge/],
    ['unmet after beforeAll', /^failed: Expected charge/],
    ['leaves a behaviour', /^passed$/],
    ['finds it reset', /^passed$/],
    ['concurrent on shared mocks', /^failed: Concurrent tests cannot share mocks/],
    ['unmet in afterAll', /^failed: Expected charge/],
    ['mocks in a cleanup', /^failed: No test is left/],
    ['with the context of an ended test', /^failed: .*"ends", which has ended/],
    ['a hook that uses a fixture runs once', /^passed$/],
    ['unmet in the first test of a fixture', /^failed: Expected charge/],
    ['unmet in the second test of a fixture', /^failed: Expected charge/],
    ['fixtures are reset', /^passed$/],
    ['a fixture outlasts the suite that first used it', /^passed$/],
    ["a test's fixture is closed", /^passed$/],
    ['a fixture that loads after an await', /^failed: .*closed.*fixture.*before its first await/],
    ['concurrent on a fixture 1', /^passed$/],
    ['concurrent on a fixture 2', /^passed$/],
    ['concurrent and unmet', /^failed: Expected charge/],
    ['concurrent and met', /^passed$/],
    ['concurrent without its context', /^failed: Under test.concurrent.*load\(\{ test: context \}\)/],
    ['gate without its context', /^failed: Under test.concurrent.*skipIfIncapable\(context\)/],
  ])('%s', (name, outcome) => expect(outcomes[name]).toMatch(outcome));

  test('an afterAll that loads runs once', () => expect(outcomes['a load in afterAll']).toBeUndefined());

  test("the user's afterAll finds its collection open", () =>
    expect(Object.keys(outcomes)).not.toEqual(expect.arrayContaining([expect.stringMatching(/^(a file|beforeAll)$/)])));
});

// These drop root's privileges.
describe.runIf(isLocalKernel())('the gate', () => {
  const GATED = {
    file: `skipIfIncapable();
      const { programs } = load();
      afterAll(() => { throw new Error('ran'); });
      test('in a file', () => { programs.meter.run(); });
      describe('nested', () => { beforeAll(() => { throw new Error('ran'); }); test('nested in a file', () => { load(); }); });`,
    mixed: `test('in a test', () => { skipIfIncapable(); load(); });
      describe('describe', () => { skipIfIncapable(); beforeAll(() => { load(); }); test('in a describe', () => { load(); }); });
      describe('hook', () => { beforeAll(() => { skipIfIncapable(); load(); }); test('in beforeAll', () => { load(); }); });
      describe('each', () => { beforeEach(() => skipIfIncapable()); test('in beforeEach', () => { load(); }); });
      test.concurrent('in a concurrent test', async (context) => { await pause(); skipIfIncapable(context); load(); });
      test.concurrent('sibling', async () => { await pause(); await pause(); });
      test('ungated', () => { expect(spec.programs.length).toBe(3); expect(() => load()).toThrow(/CAP_BPF.*skipIfIncapable/); });`,
  };
  const gated = [
    'in a file',
    'nested in a file',
    'in a test',
    'in a describe',
    'in beforeAll',
    'in beforeEach',
    'in a concurrent test',
  ];
  const all = (outcome) => ({
    ...Object.fromEntries(gated.map((name) => [name, outcome])),
    sibling: 'passed',
    ungated: 'passed',
  });
  const env = { HOME: '/nonexistent' };

  test('skips for an ordinary user, with the reason and the way out', () => {
    expect(vitest(GATED, { before: asNobody, env })).toEqual(
      all(expect.stringMatching(/^skipped: .*CAP_BPF.*sudo npx vitest/)),
    );
  });

  test('leaves alone what other tests of the file came to', () => {
    const files = {
      concurrent: `test('fails', () => { throw new Error('own'); });
        for (const name of 'ab') describe.concurrent(name, () => { beforeAll(() => skipIfIncapable()); test(name, () => {}); });
        test('later', () => {});`,
      late: `afterAll(() => skipIfIncapable()); test('fails before afterAll', () => { throw new Error('own'); });`,
    };
    const [failed, skipped] = [/^failed: own/, /^skipped/].map((outcome) => expect.stringMatching(outcome));
    expect(vitest(files, { before: asNobody, env, fails: true })).toEqual({
      fails: failed,
      a: skipped,
      b: skipped,
      later: 'passed',
      'fails before afterAll': failed,
    });
  });

  test('skips for root without the capabilities', () => {
    const before = ['setpriv', '--bounding-set=-bpf,-sys_admin'];
    expect(vitest(GATED, { before })).toEqual(all(expect.stringMatching(/^skipped: this process is root but/)));
  });

  test('lets an ordinary user with the capabilities through', () => {
    const capabilities = '+bpf,+perfmon,+net_admin';
    const before = [...asNobody, `--inh-caps=${capabilities}`, `--ambient-caps=${capabilities}`];
    const files = {
      a: `test('able', () => { skipIfIncapable(); const bpf = load(); bpf.mocks.charge.expect(ANY, { cost: 42 }); bpf.programs.meter.run(); });`,
    };
    expect(vitest(files, { before, env })).toEqual({ able: 'passed' });
  });

  test('fails under EBPFTEST_REQUIRE', () => {
    const outcomes = vitest(
      { a: `test('gated', () => skipIfIncapable());` },
      { before: asNobody, env: { ...env, EBPFTEST_REQUIRE: '1' } },
    );
    expect(outcomes.gated).toMatch(/^failed: EBPFTEST_REQUIRE is set.*CAP_BPF/);
  });
});

test('outside vitest, the user verifies and closes, and libbpf prints nothing', () => {
  const script = `import { ANY, openSpec } from 'ebpftest';
    const bpf = openSpec(${JSON.stringify(fixture('router'))}).load({ mock: ['charge'] });
    bpf.mocks.charge.expect(ANY, { cost: 42 }).returns(-1).times(2);
    console.log(bpf.programs.meter.run().retval, bpf.mocks.charge.mock.calls.length);
    try { bpf.verify(); } catch (error) { console.log(error.name); }
    bpf[Symbol.dispose]();
    try { openSpec(${JSON.stringify(fixture('rejected'))}).load(); } catch (error) { console.log(error.name); }`;
  expect(shell(['node', 'main.js'], { cwd: project({ 'main.js': script }) })).toMatchObject({
    status: 0,
    stdout: '2 1\nMockError\nVerifierError\n',
    stderr: '',
  });
});

test.runIf(isLocalKernel())(
  'a worker that evaluates the modules anew for each file keeps one map for its mocks',
  () => {
    const files = Object.fromEntries(
      [...'abcde'].map((name) => [
        name,
        `import { readdirSync, readlinkSync } from 'node:fs';
      const isMap = (fd) => { try { return readlinkSync('/proc/self/fd/' + fd).includes('bpf-map'); } catch {} };
      test('${name}', () => {
        const { programs, mocks, close } = load();
        mocks.charge.mockReturnValue(0);
        programs.meter.run();
        close();
        expect(readdirSync('/proc/self/fd').filter(isMap)).toHaveLength(1);
      });`,
      ]),
    );
    const outcomes = vitest(files, { args: ['--pool=vmForks', '--maxWorkers=2'] });
    expect(Object.values(outcomes)).toEqual(Array(5).fill('passed'));
  },
);
