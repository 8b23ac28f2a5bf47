// npm runs this on installing the package. It never fails: without an addon, gated tests skip and say why.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { compileAddon, root } from './addon.js';

const addonLoads = () =>
  spawnSync(process.execPath, ['-e', "require('node-gyp-build')(process.cwd())"], { cwd: root }).status === 0;
// There, scripts/build.js follows.
const isCheckout = existsSync(join(root, 'scripts/build.js'));

if (process.platform === 'linux' && !isCheckout && !addonLoads()) {
  const complaints = compileAddon();
  if (complaints !== undefined) {
    console.warn(`${complaints}\nebpftest has no addon for this machine, so tests that need the kernel will skip.`);
    console.warn('Install libbpf-dev 1.1 or later, g++, make and python3, then run `npm rebuild ebpftest`.');
  }
}
