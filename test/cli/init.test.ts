/** `ebpftest init`, and the project that it makes. */
import { readFileSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { bin, project, root, scratch, shell } from '../support/scratch.js';

const HEAD = '#include <linux/bpf.h>\n#include <bpf/bpf_helpers.h>\nchar LICENSE[] SEC("license") = "GPL";\n';
const FILTER = `${HEAD}#include "verdict.h"
  SEC("xdp") int filter(struct xdp_md *ctx) { return VERDICT + EXTRA; }
  SEC("cgroup/connect4") int steer(struct bpf_sock_addr *ctx) { return 1; }
  SEC("from-container") int untyped(void *ctx) { return 0; }`;
const PLAIN = `${HEAD}SEC("tc") int plain(struct __sk_buff *skb) { return 0; }`;

const init = (cwd: string, ...args: string[]) =>
  shell([process.execPath, join(root, 'dist/cli/main.js'), 'init', ...args], { cwd });
const read = (cwd: string, name: string) => readFileSync(join(cwd, name), 'utf8');

describe('in a folder of C', () => {
  skipIfIncapable();
  let cwd: string;
  beforeAll(() => {
    cwd = project({
      '.gitignore': '*.o\n/node_modules',
      'bpf/filter.bpf.c': FILTER,
      "bpf/it's #1.bpf.c": PLAIN,
      'include/verdict.h': '#define VERDICT XDP_DROP',
      'vendor/other.bpf.c': PLAIN,
    });
    rmSync(join(cwd, 'package.json'));
    expect(init(cwd, '-I', 'include', '-DEXTRA=1')).toMatchObject({ status: 0, stderr: '' });
  });

  test('the first tests pass, and then have sound types', () => {
    const { output } = shell([bin('vitest'), 'run', '--pool=threads'], { cwd, env: { EBPFTEST_REQUIRE: '1' } });
    expect(output).toMatch(/Tests +3 passed \| 1 todo/);
    expect(shell([bin('tsc')], { cwd })).toMatchObject({ status: 0, output: '' });
  });

  test('only a program that needs no input is run', () => {
    expect(read(cwd, 'bpf/filter.test.ts').match(/^ +programs\..*/gm)).toEqual(['  programs.filter.run();']);
  });

  test('.gitignore gains the lines that it lacks', () => {
    expect(read(cwd, '.gitignore')).toBe('*.o\n/node_modules\ncoverage/\n.vitest/\n*.d.c.ts\n*.d.o.ts\n');
  });

  test("other people's code gets no test", () => expect(readdirSync(join(cwd, 'vendor'))).toEqual(['other.bpf.c']));

  test('a second run writes nothing', () => expect(init(cwd).stdout).not.toMatch(/Wrote|Added/));
});

describe('in a project that has files of its own', () => {
  const own = { 'package.json': '{"name":"x"}', 'vite.config.js': '', 'tsconfig.json': '{}', 'a.test.ts': 'mine' };
  let cwd: string;
  let result: ReturnType<typeof init>;
  beforeAll(() => {
    cwd = scratch({ ...own, 'a.bpf.c': PLAIN, 'b.c': '#include "missing.h"' });
    result = init(cwd, 'a.bpf.c', 'b.c');
  });

  test.each(Object.entries(own))('%s stays as it is', (name, text) => expect(read(cwd, name)).toBe(text));

  test('no configuration hides the one that is there', () => expect(readdirSync(cwd).join()).not.toMatch(/vitest/));

  test('a test needs no plugin', () => expect(read(cwd, 'b.test.ts')).toContain("openSpec(new URL('./b.c'"));

  test('C that does not compile is named', () => expect(result.stderr).toMatch(/b\.c only loads it.*missing\.h/));

  test('it says what to install', () => expect(result.stdout).toContain('npm install --save-dev vitest ebpftest'));
});

test('a package.json that npm has just made becomes that of a module', () => {
  const devDependencies = { ebpftest: '^0.1.0' };
  const cwd = scratch({ 'package.json': JSON.stringify({ devDependencies }) });
  init(cwd);
  expect(JSON.parse(read(cwd, 'package.json'))).toMatchObject({ type: 'module', devDependencies });
});

test.each([
  { files: {}, args: ['gone.bpf.c'], error: 'There is no file gone.bpf.c' },
  { files: { 'a.h': '' }, args: ['a.h'], error: 'a.h is neither' },
  { files: { 'package.json': '{' }, args: [], error: 'Cannot read package.json' },
])('it writes nothing, and says "$error"', ({ files, args, error }) => {
  const cwd = scratch(files as Record<string, string>);
  expect(init(cwd, ...args).stderr).toContain(error);
  expect(readdirSync(cwd)).toEqual(Object.keys(files));
});
