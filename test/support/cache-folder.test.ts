import { chmodSync, realpathSync } from 'node:fs';
import { expect, test } from 'vitest';
import { root, scratch, shell } from './scratch.js';

const asStranger = ['setpriv', '--reuid=54321', '--regid=54321', '--clear-groups'];

test.each([undefined, ''])('a user with no account and a HOME of %j has a cache, and a project', (HOME) => {
  const [cwd, TMPDIR] = [realpathSync(scratch()), realpathSync(scratch())];
  for (const folder of [cwd, TMPDIR]) chmodSync(folder, 0o1777);
  const script = `
    import { cacheFolder } from '${root}/dist/support/cache-folder.js';
    import { projectFolder } from '${root}/dist/vm/project.js';
    console.log(cacheFolder('c'), projectFolder(process.cwd()));`;
  const env = { HOME, TMPDIR, XDG_CACHE_HOME: undefined, EBPFTEST_CACHE: undefined };
  const { output } = shell([...asStranger, process.execPath, '--input-type=module', '-e', script], { cwd, env });
  expect(output).toBe(`${TMPDIR}/ebpftest-54321/c ${cwd}\n`);
});
