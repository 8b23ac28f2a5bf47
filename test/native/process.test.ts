/** What a whole process leaves behind, and how it copes with few descriptors. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { EVERYTHING } from '../support/objects.js';
import { cleanEnv, project, shell } from '../support/scratch.js';
import { stillInKernel } from './support.js';

skipIfIncapable();

const script = (body: string) => {
  const head = `import * as fs from 'node:fs';
    import { openSpec } from 'ebpftest';
    const spec = openSpec(${JSON.stringify(EVERYTHING)});`;
  return join(project({ 'main.js': head + body }), 'main.js');
};

test('a killed process leaves nothing in the kernel', async () => {
  const main = script(`
    const { programs, mocks } = spec.load({ mock: ['twice'] });
    mocks.twice.mockReturnValue(1);
    programs.start.run();
    const infos = fs.readdirSync('/proc/self/fd').map((fd) => '/proc/self/fdinfo/' + fd).filter(fs.existsSync)
      .map((path) => fs.readFileSync(path, 'utf8')).join('');
    const ids = (kind) => [...infos.matchAll(new RegExp('^' + kind + '_id:\\\\s+(\\\\d+)', 'gm'))].map(([, id]) => +id);
    console.log(JSON.stringify({ prog: ids('prog'), map: ids('map') }));
    process.stdin.resume();`);
  const child = spawn(process.execPath, [main], { env: cleanEnv(), stdio: ['pipe', 'pipe', 'inherit'] });
  onTestFinished(() => void child.kill('SIGKILL'));
  const ids = JSON.parse((await once(child.stdout, 'data'))[0]);
  expect(ids.prog).toHaveLength(2);
  expect(stillInKernel(ids)).toEqual([...ids.prog, ...ids.map]);
  child.kill('SIGKILL');
  await expect.poll(() => stillInKernel(ids), { timeout: 60_000 }).toEqual([]);
});

test.each(['{}', "{ mock: ['twice'] }"])(
  'load(%s) says when descriptors run out, and works once there are enough',
  (options) => {
    const main = script(`
    const held = [];
    try {
      for (;;) held.push(fs.openSync('/dev/null'));
    } catch {}
    const messages = [];
    let collection;
    while (!collection && held.length > 0) {
      try {
        collection = spec.load(${options});
      } catch (error) {
        messages.push(error.message);
        fs.closeSync(held.pop());
      }
    }
    held.forEach((fd) => fs.closeSync(fd));
    for (const mock of Object.values(collection?.mocks ?? {})) mock.mockImplementation((value) => value * 2);
    console.log(JSON.stringify({ messages, retval: collection?.programs.start.run({ data: new Uint8Array(64) }).retval }));`);
    const { stdout, stderr } = shell(['prlimit', '--nofile=128', process.execPath, main]);
    expect(stderr).toBe('');
    const { messages, retval } = JSON.parse(stdout);
    expect(messages.length).toBeGreaterThan(5);
    for (const message of messages) expect(message).toMatch(/too many open files|EMFILE/i);
    expect(retval).toBe(199);
  },
);
