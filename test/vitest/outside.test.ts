/** Scripts and node:test, where vitest is installed and not running. */
import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { isLocalKernel } from '../../src/kernel/system.js';
import { fixture } from '../support/bpf.js';
import { asNobody, project, shell } from '../support/scratch.js';

skipIfIncapable();

function node(script: string, before: string[] = []) {
  const head = `import { test } from 'node:test'; import { ANY, openSpec, skipIfIncapable } from 'ebpftest';
    const load = (options) => openSpec('router.bpf.c').load({ mock: ['charge'], ...options });\n`;
  const cwd = project({ 'main.js': head + script, 'router.bpf.c': readFileSync(fixture('router')) });
  return shell([...before, process.execPath, '--test-reporter=tap', 'main.js'], { cwd });
}

describe('a script with unmet expectations', () => {
  let result: ReturnType<typeof node>;
  beforeAll(() => {
    result = node(`const caught = (action) => { try { action(); } catch (error) { return error.code; } };
      const [closed, disposed, open] = [load(), load(), load()];
      [closed, disposed, open].forEach(({ mocks }, cost) => mocks.charge.expect(ANY, { cost }));
      const run = () => closed.programs.meter.run();
      console.log(JSON.stringify({ close: caught(closed.close), dispose: caught(() => disposed[Symbol.dispose]()), run: caught(run) }));`);
  });

  test.each([
    ['close', 'ERR_EXPECTATION'],
    ['dispose', 'ERR_EXPECTATION'],
    ['run', 'ERR_STATE'],
  ])('gets from %s %s', (step, code) => expect(JSON.parse(result.stdout)[step]).toBe(code));

  test('fails as it ends', () => expect(result.status).toBe(1));

  test('is told only of the collection that it left open', () => {
    expect(result.stderr.match(/^MockError.*/gm)).toEqual([expect.stringContaining('charge(ANY, { cost: 2 })')]);
  });
});

describe('under node:test', () => {
  let stdout: string;
  beforeAll(() => {
    ({ stdout } = node(`let kept;
      test('met', (t) => { if (skipIfIncapable(t)) return; kept = load({ test: t }); kept.mocks.charge.expect(ANY, ANY); kept.programs.meter.run(); });
      test('unmet', (t) => { load({ test: t }).mocks.charge.expect(ANY, ANY); });
      test('closed', () => { kept.programs.meter.run(); });`));
  });

  test.each([
    /^ok 1 - met$/m,
    /^not ok 2 - unmet$/m,
    /error: .*never called/,
    /error: .*the test that loaded it has ended/,
  ])('the report has %s', (line) => expect(stdout).toMatch(line));

  test.runIf(isLocalKernel())('an ordinary user skips', () => {
    expect(node("test('a', (t) => { if (skipIfIncapable(t)) return; load({ test: t }); });", asNobody)).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/^ok 1 - a # SKIP this process may not/m),
    });
  });
});
