import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, test } from 'vitest';
import { skipIfIncapable } from '../../../src/index.js';
import { bin, cleanEnv, project, scratch } from '../../support/scratch.js';
import { config, gives, importing, program } from './support.js';

/** Prints, when vitest starts to wait, how each file of the run has ended. */
const REPORTER = `(() => {
  let ran = [];
  return {
    onTestRunEnd(modules) { ran = modules.map((one) => one.relativeModuleId + ' ' + one.state()).sort(); },
    onWatcherStart() { console.log('RAN ' + ran.join(', ')); },
  };
})()`;

function watching(cwd: string) {
  const child = spawn(process.execPath, [bin('vitest'), '--watch'], {
    cwd,
    env: cleanEnv(),
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  onTestFinished(async () => void (child.kill() && (await once(child, 'exit'))));
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const ran = async (): Promise<string> => {
    const { value, done } = await lines.next();
    if (done) throw new Error('vitest has ended');
    return value.startsWith('RAN ') ? value.slice(4) : ran();
  };
  const save = (name: string, text: string, folder = cwd) => (writeFileSync(join(folder, name), text), ran());
  return { ran, save };
}

test('a watching vitest reruns just the tests that a saved file reaches', async () => {
  skipIfIncapable();
  const outside = scratch({ 'far.h': '#define FAR 0\n' });
  const cwd = project({
    'vitest.config.js': config(`{ include: [${JSON.stringify(outside)}] }`, `reporters: [${REPORTER}]`),
    'a.h': '#include <far.h>\n#define VALUE (1 + FAR)\n',
    'c.h': '#define VALUE 3\n',
    'a.bpf.c': program('return VALUE;', '#include "a.h"'),
    'b.bpf.c': program('return 2;'),
    'c.bpf.c': program('return VALUE;', '#include "c.h"'),
    'first.bpf.c': 'int linked_in;\n',
    'a.test.js': importing('./a.bpf.c', gives(1)),
    'b.test.js': importing('./b.bpf.c', gives(2)),
    'c.test.js': `import { expect, test } from 'vitest'; import { openSpec } from 'ebpftest';
      const spec = openSpec(['first.bpf.c', 'c.bpf.c']); test('runs', () => { ${gives(3)} });`,
  });
  const { ran, save } = watching(cwd);

  expect(await ran()).toBe('a.test.js passed, b.test.js passed, c.test.js passed');
  expect(await save('far.h', '#define FAR 1\n', outside)).toBe('a.test.js failed');
  expect(await save('a.h', 'this is no C\n')).toBe('a.test.js failed');
  expect(await save('a.h', '#define VALUE 1\n')).toBe('a.test.js passed');

  expect(await save('b.bpf.c', program('return fresh;', '#include "new.h"'))).toBe('b.test.js failed');
  expect(await save('new.h', 'int fresh = 2;\n')).toBe('b.test.js passed');
  expect(readFileSync(join(cwd, 'b.bpf.d.c.ts'), 'utf8')).toContain('fresh');
  rmSync(join(cwd, 'new.h'));
  expect(await ran()).toBe('b.test.js failed');

  expect(await save('c.h', 'this is no C\n')).toBe('c.test.js failed');
  expect(await save('c.h', '#define VALUE 3\n')).toBe('c.test.js passed');
});

test('without isolation, it reruns each test file that loads a shared spec', async () => {
  skipIfIncapable();
  const text = `import { expect, test } from 'vitest'; import { spec } from './shared.js'; test('runs', () => { ${gives(1)} });`;
  const cwd = project({
    'vitest.config.js': config('', `reporters: [${REPORTER}], isolate: false, maxWorkers: 1`),
    'x.bpf.c': program('return 1;'),
    'shared.js': "import { openSpec } from 'ebpftest'; export const spec = openSpec('x.bpf.c');",
    'a.test.js': text,
    'b.test.js': text,
  });
  const { ran, save } = watching(cwd);
  expect(await ran()).toBe('a.test.js passed, b.test.js passed');
  expect(await save('x.bpf.c', program('return 2;'))).toBe('a.test.js failed, b.test.js failed');
});
