/** Runs a whole vitest, and reads what became of each of its tests. */
import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { fixture } from '../support/bpf.js';
import { bin, project, scratch, shell } from '../support/scratch.js';
import { AS_INSTALLED } from './plugin/support.js';

const HEAD = `import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
  import { ANY, openSpec, skipIfIncapable } from 'ebpftest';
  const spec = openSpec('router.bpf.c');
  const load = (options) => spec.load({ mock: ['charge'], ...options });
  const pause = () => new Promise((resolve) => setTimeout(resolve, 5));\n`;

const REPORTER = `export default class {
  onTestRunEnd(modules) {
    const outcomes = {};
    for (const module of modules) {
      for (const suite of [module, ...module.children.allSuites()]) {
        if (suite.errors().length > 0) outcomes[suite.name ?? 'a file'] = 'failed: ' + suite.errors()[0].message;
      }
      for (const test of module.children.allTests()) {
        const { state, note, errors = [] } = test.result();
        const said = errors.map((error) => error.message + ' @' + error.stacks?.[0]?.line);
        outcomes[test.name] = [state, note, ...said].filter(Boolean).join(': ');
      }
    }
    console.log(JSON.stringify(outcomes));
  }
}`;

/** Each key of `files` names a test file, which starts with `HEAD`. Gives the outcomes by test, and standard error. */
export function runVitest(
  files: Record<string, string>,
  {
    args = [],
    before = [],
    env = {},
    fails = false,
    config = 'mockReset: true, testTimeout: 120_000, hookTimeout: 120_000',
  } = {},
) {
  const tests = Object.entries(files).map(([name, text]) => [`${name}.test.ts`, HEAD + text]);
  const cwd = project({
    ...Object.fromEntries(tests),
    'router.bpf.c': readFileSync(fixture('router')),
    'reporter.js': REPORTER,
    'vitest.config.js': `export default { test: { ${AS_INSTALLED}, ${config} } }`,
  });
  // vitest 5 does not start unless its user can write a token there.
  const XDG_DATA_HOME = scratch();
  chmodSync(XDG_DATA_HOME, 0o777);
  const { stdout, stderr, output, status } = shell(
    [
      ...before,
      bin('vitest'),
      'run',
      '--no-cache',
      '--configLoader=native',
      '--reporter',
      join(cwd, 'reporter.js'),
      ...args,
    ],
    { cwd, env: { XDG_DATA_HOME, ...env } },
  );
  expect(stdout, output).toMatch(/^\{/m);
  if (fails) expect(status).toBe(1);
  return { outcomes: JSON.parse(stdout.trim().split('\n').at(-1)!), stderr };
}
