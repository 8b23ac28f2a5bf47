/** Installs the package as a user would, outside the checkout. `npm run check:install` runs this. */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { blocksOf, linksOf } from '../support/pages.js';
import { bin, root, scratch, shell } from '../support/scratch.js';

type Env = Record<string, string | undefined>;

/** Without what `npm run` tells its scripts about this checkout. */
const outside: Env = Object.fromEntries(
  Object.keys(process.env).flatMap((key) =>
    /^npm_(package|lifecycle|config_local)/.test(key) ? [[key, undefined]] : [],
  ),
);

function run(cwd: string, command: string[], env: Env = {}) {
  const { status, stdout, output } = shell(command, { cwd, env: { ...outside, ...env } });
  expect(status, `${command.join(' ')}\n${output}`).toBe(0);
  return stdout;
}

const OTHER_TESTS = `
  import { expect, test } from 'vitest';
  import { eth, ipv4, packet, udp } from 'ebpftest/packet';
  test('needs no kernel', () => expect(packet(eth(), ipv4(), udp())).toHaveLength(42));`;

const CONFIG = `
  import ebpftest from 'ebpftest/plugin';
  export default { plugins: [ebpftest()] };`;

const versionOf = (name: string) =>
  `${name}@${JSON.parse(fs.readFileSync(join(root, 'node_modules', name, 'package.json'), 'utf8')).version}`;

/** An empty project with the README's example, one for the plugin, a test that needs no kernel, and the package from `source`. */
function install(source: string, env: Env = {}) {
  const folder = scratch({
    'package.json': '{ "private": true, "type": "module" }',
    'plugin.config.ts': CONFIG,
    'readme/router.bpf.c': blocksOf('README.md', 'c')[0],
    'readme/router.test.ts': blocksOf('README.md', 'ts')[0],
    'other.test.ts': OTHER_TESTS,
  });
  fs.cpSync(join(root, 'examples/router'), folder, { recursive: true, filter: (path) => !path.endsWith('.d.c.ts') });
  run(folder, ['npm', 'install', '--prefer-offline', source, ...['vitest', '@types/node'].map(versionOf)], env);
  return folder;
}

const vitest = (folder: string, env: Env, args = ['--config=plugin.config.ts']) =>
  run(folder, ['node_modules/.bin/vitest', 'run', '--reporter=verbose', ...args], env);

function expectAllToPass(folder: string, env: Env = {}) {
  expect(vitest(folder, { ...env, EBPFTEST_REQUIRE: '1' }, ['readme/'])).toMatch(/Tests +1 passed \(1\)/);
  expect(vitest(folder, { ...env, EBPFTEST_REQUIRE: '1' })).toMatch(/Tests +([4-9]) passed \(\1\)/);
}

function expectSkips(folder: string, reason: RegExp, env: Env = {}) {
  const output = vitest(folder, env);
  expect(output).toMatch(/Tests +1 passed \| \d+ skipped/);
  expect(output).toMatch(reason);
}

const NO_COMPILER = { CC: '/missing/cc', CXX: '/missing/c++' };
const PREBUILT = `node_modules/ebpftest/prebuilds/linux-${process.arch}/ebpftest.node`;
let tarball: string;

beforeAll(() => {
  const folder = scratch();
  run(root, ['npm', 'pack', '--pack-destination', folder]);
  tarball = join(folder, fs.readdirSync(folder)[0]);
});

test('the tarball passes publint and attw', () => {
  run(root, [bin('publint'), 'run', tarball, '--strict']);
  run(root, [bin('attw'), tarball, '--profile', 'esm-only']);
});

test('the tarball holds what runs, and nothing of the workshop', () => {
  const files = run(root, ['tar', 'tzf', tarball])
    .trim()
    .split('\n')
    .map((name) => name.replace('package/', ''));
  expect(files).toEqual(
    expect.arrayContaining([
      'LICENSE',
      `prebuilds/linux-${process.arch}/ebpftest-agent`,
      'bpf/include/gnu/stubs-32.h',
      `dist/vm/native/${process.arch}/init`,
    ]),
  );
  expect(
    files.filter((name) => /^(test|src|build|scripts)\/|^binding\.gyp$|^bpf\/.*\.c$|\.d\.c\.ts$/.test(name)),
  ).toEqual([]);
});

test('the links of the manual lead somewhere in the tarball', () => {
  const files = run(root, ['tar', 'tzf', tarball])
    .replaceAll(/^package\//gm, '')
    .split('\n');
  const targets = files.filter((name) => name.endsWith('.md')).flatMap((page) => linksOf(page).map(({ path }) => path));
  expect(targets.filter((path) => !files.some((name) => name === path || name.startsWith(`${path}/`)))).toEqual([]);
});

describe("the README's commands, in an empty folder", () => {
  let folder: string;
  const commands = blocksOf('README.md', 'sh').join('').replaceAll(/ *#.*/g, '').split('\n');
  const typed = (start: string) => {
    const command = commands.find((line) => line.startsWith(start))!;
    // The package is not taken from the registry, and this process is root already.
    const here = command.replace(/^(npm install.*) ebpftest$/, `$1 --prefer-offline ${tarball}`).replace(/^sudo /, '');
    return run(folder, ['sh', '-c', here], { EBPFTEST_REQUIRE: '1' });
  };
  beforeAll(() => {
    folder = scratch({
      'router.bpf.c': blocksOf('README.md', 'c')[0],
      'router.test.ts': blocksOf('README.md', 'ts')[0],
    });
    typed('npm install');
  });

  test('run its example, before the project is a module', () =>
    expect(typed('sudo env')).toMatch(/Tests +1 passed \(1\)/));

  test("run Debian's xdp-filter", () => {
    typed('npx ebpftest init');
    fs.cpSync(join(folder, 'node_modules/ebpftest/examples/xdp-tools'), folder, { recursive: true });
    expect(typed('sudo env')).toMatch(/Tests +([5-9]) passed \(\1\)/);
  });

  test('leave a project that npm ci installs, with no script', () => {
    expect(run(folder, ['npm', 'ci', '--prefer-offline', '--foreground-scripts'])).not.toMatch(/^> ebpftest/m);
  });

  test("give an example that passes under the settings of the newest TypeScript's tsc --init", () => {
    run(folder, ['npm', 'install', '--prefer-offline', '--no-save', 'typescript@latest']);
    for (const name of ['tsconfig.json', 'xdp-tools.test.ts']) fs.rmSync(join(folder, name));
    run(folder, ['npx', 'tsc', '--init']);
    run(folder, ['npx', 'tsc', '--noEmit']);
  });

  test('give a packet module that needs no vitest', () => {
    fs.rmSync(join(folder, 'node_modules/vitest'), { recursive: true });
    const script = "import { eth, packet } from 'ebpftest/packet'; console.log(packet(eth()).length);";
    expect(run(folder, [process.execPath, '--input-type=module', '-e', script])).toBe('14\n');
  });
});

test('installed by pnpm, the example runs', () => {
  const folder = scratch({
    'package.json': '{}',
    'router.bpf.c': blocksOf('README.md', 'c')[0],
    'router.test.ts': blocksOf('README.md', 'ts')[0],
  });
  // The last that runs on Node 20 only warns of an install script, unless it is told to be strict.
  const pnpm = parseInt(process.versions.node) < 22 ? 'pnpm@10' : 'pnpm@latest';
  run(folder, [
    'npx',
    '--yes',
    '--prefer-offline',
    pnpm,
    'add',
    '--config.strict-dep-builds=true',
    tarball,
    versionOf('vitest'),
  ]);
  expect(vitest(folder, { EBPFTEST_REQUIRE: '1' }, [])).toMatch(/Tests +1 passed \(1\)/);
});

describe('installed from the tarball without a compiler', () => {
  let folder: string;
  beforeAll(() => void (folder = install(tarball, NO_COMPILER)));

  test('the example runs on the prebuilt addon', () => expectAllToPass(folder));

  test('the example has sound types', () => {
    run(folder, ['node_modules/.bin/ebpftest', 'types', 'router.bpf.c']);
    const options = '--noEmit --strict --allowArbitraryExtensions --module nodenext --target esnext --types node'.split(
      ' ',
    );
    run(folder, [bin('tsc'), ...options, 'router.test.ts', 'other.test.ts']);
  });

  test.each(['darwin', 'win32'])('on %s gated tests skip', (platform) => {
    // vitest's own process must go on finding its binaries for Linux.
    const pretend = `if (process.send)
      Object.defineProperty(process, 'platform', { value: '${platform}' });`;
    const env = {
      EBPFTEST_CLANG: '/missing/clang',
      NODE_OPTIONS: `--require ${join(scratch({ 'pretend.cjs': pretend }), 'pretend.cjs')}`,
    };
    expectSkips(folder, new RegExp(`eBPF needs Linux, and this is ${platform}`), env);
  });

  test('without libbpf, gated tests skip', () => {
    const path = join(folder, PREBUILT);
    fs.writeFileSync(path, fs.readFileSync(path, 'latin1').replaceAll('libbpf.so.1', 'libbpf.so.9'), 'latin1');
    expectSkips(folder, /Install libbpf 1\.1 or later/, { ...NO_COMPILER, EBPFTEST_CACHE: scratch() });
  });

  test('without a prebuilt addon, gated tests skip until there are tools to build one', () => {
    fs.rmSync(join(folder, PREBUILT));
    const env = { EBPFTEST_CACHE: scratch() };
    expectSkips(folder, /g\+\+, make and python3, and it will be built/, { ...env, ...NO_COMPILER });
    expectAllToPass(folder, env);
  });
});

test('installed from a git URL, the example runs', () => {
  const repository = scratch();
  const names = run(root, ['git', '-c', 'safe.directory=*', 'ls-files', '-z', '-co', '--exclude-standard']).split('\0');
  for (const name of names.filter((name) => name && fs.existsSync(join(root, name)))) {
    fs.cpSync(join(root, name), join(repository, name));
  }
  const git = ['git', '-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
  for (const step of ['init -q', 'add -A', 'commit -qm all']) run(repository, [...git, ...step.split(' ')]);
  expectAllToPass(install(`git+file://${repository}`));
});
