import { chmodSync, lstatSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { skipIfIncapable } from '../../../src/index.js';
import { asNobody, project, scratch, shell } from '../../support/scratch.js';
import { AS_INSTALLED, config, gives, importing, program, vitest } from './support.js';

skipIfIncapable();

const ownedByRoot = (folder: string) =>
  shell(['find', '.', '-uid', '0'], { cwd: folder }).stdout.split('\n').filter(Boolean).sort();

/** A project and a home that belong to an ordinary user, with what `sudo -E` would set for that user. */
function usersProject(files: Record<string, string>) {
  const [cwd, home] = [project({ 'a.bpf.c': program('return 1;'), ...files }), scratch()];
  expect(shell(['chown', '-hR', '65534:65534', cwd, home]).status).toBe(0);
  return {
    cwd,
    home,
    sudo: { HOME: home, XDG_CACHE_HOME: undefined, XDG_DATA_HOME: undefined, SUDO_UID: '65534', SUDO_GID: '65534' },
  };
}

test("a run under sudo gives back what it created, and nothing else, so that the user's own run works", () => {
  const { cwd, home, sudo } = usersProject({
    'vitest.config.js': config('', "coverage: { enabled: true, reporter: ['html'] }"),
    'a.test.js': `import { linkSync, writeFileSync } from 'node:fs';
      ${importing('./a.bpf.c', `${gives(1)} expect(1).toMatchSnapshot(); writeFileSync('away/new', ''); writeFileSync('roots/new', ''); linkSync('away/old', 'hard');`)}`,
  });
  const outside = scratch({ old: '' });
  chmodSync(outside, 0o777);
  symlinkSync(outside, join(cwd, 'away'));
  mkdirSync(join(cwd, 'roots'));
  writeFileSync(join(cwd, 'earlier'), '');

  expect(vitest(cwd, ['run'], sudo)).toMatchObject({ status: 0 });
  expect(readdirSync(cwd)).toEqual(expect.arrayContaining(['coverage', '__snapshots__', 'a.bpf.d.c.ts']));
  expect(ownedByRoot(cwd)).toEqual(['./away', './earlier', './hard', './roots', './roots/new']);
  expect(ownedByRoot(outside)).toEqual(['.', './new', './old']);
  expect(ownedByRoot(home)).toEqual([]);

  const { status, output } = vitest(cwd, ['run'], { HOME: home }, asNobody);
  expect({ status, output }).toEqual({ status: 0, output: expect.stringMatching(/1 skipped/) });
});

test.each(['forks', 'threads'])(
  'without the plugin, the files are given back once vitest has ended, whatever time a test feigns (%s)',
  async (pool) => {
    const { cwd, home, sudo } = usersProject({
      'vitest.config.js': `export default { test: { ${AS_INSTALLED}, pool: '${pool}' } };`,
      'deep/a.test.js': `import { expect, test, vi } from 'vitest'; import { openSpec } from 'ebpftest';
      vi.setSystemTime(0);
      const spec = openSpec('a.bpf.c'); test('runs', () => { ${gives(1)} });`,
    });
    writeFileSync(join(cwd, 'earlier'), '');

    expect(vitest(cwd, ['run'], sudo)).toMatchObject({ status: 0 });
    await expect.poll(() => ownedByRoot(cwd), { timeout: 60_000 }).toEqual(['./earlier']);
    expect(ownedByRoot(home)).toEqual([]);
    expect(lstatSync(join(cwd, 'node_modules/.vite')).uid).toBe(65534);
  },
);

test("without the plugin, a workspace gets back each project's files and its reports", async () => {
  const text = `import { expect, test } from 'vitest'; import { openSpec } from 'ebpftest';
    openSpec('a.bpf.c'); test('runs', () => expect(1).toMatchSnapshot());`;
  const { cwd, sudo } = usersProject({
    'vitest.config.js': `export default { test: { projects: ['a', 'b'].map((name) => ({ root: name, test: { name, ${AS_INSTALLED} } })) } };`,
    'a/x.test.js': text,
    'b/x.test.js': text,
  });
  expect(vitest(cwd, ['run', '--reporter=junit', '--outputFile=junit.xml'], sudo)).toMatchObject({ status: 0 });
  expect(readdirSync(cwd)).toContain('junit.xml');
  await expect.poll(() => ownedByRoot(cwd), { timeout: 60_000 }).toEqual([]);
});
