// Builds what is stale: dist/ and the addon. With --pack, it also lays the addon out in prebuilds/.
// With --lenient, what needs a C compiler or libbpf may fail, as on installing from git on a machine without them.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { parseArgs } from 'node:util';
import { compileAddon, root } from './addon.js';

const { pack, lenient } = parseArgs({ options: { pack: { type: 'boolean' }, lenient: { type: 'boolean' } } }).values;
const ADDON = 'build/Release/ebpftest.node';
process.chdir(root);

const filesIn = (folder) =>
  fs
    .readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => fs.statSync(path).isFile())
    .sort();

function run(command, ...args) {
  const { status, stdout, stderr, error } = spawnSync(command, args, { encoding: 'utf8' });
  return status === 0 ? undefined : (error?.message ?? stdout + stderr);
}

/** Calls `make`, unless `product` was made from the same `sources`. By content, since git changes files' times. */
function build({ name, product, sources, make, optional }) {
  const hash = createHash('sha256').update(process.arch);
  for (const path of sources) hash.update(`${path}\0`).update(fs.readFileSync(path));
  const digest = hash.digest('hex');
  const stamp = join('node_modules/.cache/ebpftest', name.replace(/\W/g, '-'));
  const record = () => `${digest} ${fs.statSync(product, { throwIfNoEntry: false })?.mtimeMs}`;
  if (fs.existsSync(stamp) && fs.readFileSync(stamp, 'utf8') === record()) return true;

  console.error(`ebpftest: building ${name}`);
  fs.rmSync(stamp, { force: true });
  const complaints = make();
  if (complaints !== undefined) {
    console.error(`${complaints}\nebpftest: cannot build ${name}. scripts/setup.sh installs what the build needs.`);
    if (!optional) process.exit(1);
    return false;
  }
  fs.mkdirSync(dirname(stamp), { recursive: true });
  fs.writeFileSync(stamp, record());
  return true;
}

/** tsc leaves the output of a source that is gone, and it would be packed. */
function removeOrphans() {
  for (const path of fs.existsSync('dist') ? filesIn('dist') : []) {
    const source = path.replace(/^dist/, 'src').replace(/\.(js|d\.ts)$/, '.ts');
    if (source.endsWith('.ts') && !fs.existsSync(source)) fs.rmSync(path);
  }
}

build({
  name: 'dist',
  product: 'dist/cli/main.js',
  sources: [...filesIn('src'), 'tsconfig.json', 'package.json', 'package-lock.json', 'scripts/bundle.js'],
  make() {
    removeOrphans();
    return run(process.execPath, 'node_modules/typescript/bin/tsc') ?? run(process.execPath, 'scripts/bundle.js');
  },
});

build({
  name: "the VM's programs",
  product: `dist/vm/native/${process.platform === 'linux' ? `${process.arch}/init` : 'init.c'}`,
  sources: [...filesIn('src/vm/native'), 'src/vm/native.ts', 'scripts/build-vm.js'],
  make: () => run(process.execPath, 'scripts/build-vm.js'),
  optional: lenient,
});

const hasAddon =
  process.platform === 'linux' &&
  build({
    name: 'the addon',
    product: ADDON,
    sources: [...filesIn('native'), 'binding.gyp', 'node_modules/node-addon-api/package.json'],
    make: compileAddon,
    optional: lenient,
  });

if (pack) {
  // The layout in which node-gyp-build looks. Node-API makes one file serve every version of Node.
  fs.rmSync('prebuilds', { recursive: true, force: true });
  // For src/support/build-addon.ts. As binding.gyp it would make package managers build the addon on installing.
  fs.cpSync('binding.gyp', 'prebuilds/addon.gyp');
  for (const name of hasAddon ? [basename(ADDON), 'ebpftest-agent'] : [])
    fs.cpSync(join(dirname(ADDON), name), `prebuilds/linux-${process.arch}/${name}`);
}
