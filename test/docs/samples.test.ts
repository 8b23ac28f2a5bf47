/**
 * Runs the samples of the README and the manual. A `ts` block that imports vitest is a test file, and a `c` block whose
 * first line is a comment with a file's name is that file.
 */
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { blocksOf, linksOf, readPage } from '../support/pages.js';
import { bin, project, root, shell } from '../support/scratch.js';

skipIfIncapable();

const pages = [
  'README.md',
  ...(readdirSync(join(root, 'docs'), { recursive: true }) as string[])
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

const testsOf = (page: string) => blocksOf(page, 'ts').filter((code) => /from 'vitest';/.test(code));

function filesOf(page: string) {
  const sources = blocksOf(page, 'c').flatMap(
    (code) =>
      /^\/\/ (\S+\.[ch])\n/
        .exec(code)
        ?.slice(1)
        .map((name) => [name, code]) ?? [],
  );
  return [...sources, ...testsOf(page).map((code, i) => [`sample-${i + 1}.test.ts`, code])].map(([name, code]) => [
    `${page}.samples/${name}`,
    code,
  ]);
}

const CONFIG = {
  'vitest.config.js':
    "import ebpftest from 'ebpftest/plugin'; export default { plugins: [ebpftest()], test: { testTimeout: 120_000 } };",
};

test('every sample passes', () => {
  const cwd = project({ ...CONFIG, ...Object.fromEntries(pages.flatMap(filesOf)) });
  const count = pages.flatMap(testsOf).length;
  const { output } = shell([bin('vitest'), 'run', '--pool=threads'], { cwd, env: { EBPFTEST_REQUIRE: '1' } });
  expect(output).toMatch(new RegExp(`Test Files +${count} passed \\(${count}\\)`));
});

test.each([
  { what: 'failure', block: 0, change: ['{ cost: 42 }', '{ cost: 41 }'], env: {} },
  { what: 'trace', block: 1, change: ['returns(-1)', 'returns(0)'], env: { EBPFTEST_TRACE: '1' } },
])("the README's $what is what its sample prints with $change.1", ({ block, change: [right, wrong], env }) => {
  const files = filesOf('README.md').map(([name, code]) => [
    name.replace(/.*\//, '').replace('sample-1', 'router'),
    code.replace(right, wrong),
  ]);
  const { output } = shell([bin('vitest'), 'run'], { cwd: project({ ...CONFIG, ...Object.fromEntries(files) }), env });
  const lines = (text: string) =>
    text
      .split('\n')
      .map((line) => line.trim())
      .filter(Boolean)
      .join('\n');
  expect(lines(output)).toContain(lines(blocksOf('README.md', 'text')[block]));
});

test.each(pages)('the links of %s lead somewhere', (page) => {
  const anchorsOf = (text: string) => {
    const slugs = [...text.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
    const numbered = slugs.map(
      (slug, index) => `${slug}-${slugs.slice(0, index).filter((other) => other === slug).length}`,
    );
    return [...slugs, ...numbered, ...[...text.matchAll(/<a id="(.*?)"/g)].map(([, id]) => id)];
  };
  for (const { path: target, anchor } of linksOf(page)) {
    expect(existsSync(join(root, target)), target).toBe(true);
    if (anchor) expect(anchorsOf(readPage(target))).toContain(anchor);
  }
});
