/**
 * Builds the addon on first use, on a machine where the one in the package does not load. It is not built on
 * installing, since package managers refuse or warn of install scripts.
 */
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { cacheFolder } from './cache-folder.js';
import { hashOf } from './cache.js';
import { ownTime } from './own-time.js';
import { findProgram } from './programs.js';

export type AddonBuild = { ok: true; folder: string } | { ok: false; reason: string };

const INSTALL = 'Install libbpf-dev 1.1 or later, g++, make and python3, and it will be built on the next run.';
const LIBBPF_CHECK = `#include <bpf/libbpf.h>
#if LIBBPF_MAJOR_VERSION * 1000 + LIBBPF_MINOR_VERSION < 1001
#error
#endif`;
/** A lock that is older than this was left by a build that was killed. */
const LONGEST_BUILD_MS = 5 * 60_000;

const nodePrefix = (): string => dirname(dirname(process.execPath));

/** It is quick, so that each test file can afford to find out that no build is possible. */
function hasTools(): boolean {
  const [compiler, ...flags] = (process.env.CXX || 'g++').split(' ');
  const { status } = spawnSync(compiler!, [...flags, '-E', '-x', 'c++', '-o', '/dev/null', '-'], {
    input: LIBBPF_CHECK,
  });
  return status === 0 && findProgram('make') !== undefined;
}

/** npm and pnpm tell their scripts where their node-gyp is, and npm lies beside Node. */
function nodeGyp(): string[] {
  const script = [
    process.env.npm_config_node_gyp,
    join(nodePrefix(), 'lib/node_modules/npm/node_modules/node-gyp/bin/node-gyp.js'),
  ].find((path) => path?.endsWith('.js') && fs.existsSync(path));
  return script ? [process.execPath, script] : ['node-gyp'];
}

/** Builds in `draft`. Gives what went wrong, if anything did. */
function compile(packageFolder: string, gypFile: string, draft: string): string | undefined {
  fs.cpSync(join(packageFolder, 'native'), join(draft, 'native'), { recursive: true });
  fs.copyFileSync(gypFile, join(draft, 'binding.gyp'));
  const [command, ...args] = [...nodeGyp(), 'rebuild', '--jobs=max', '--loglevel=error'];
  // Most installations of Node come with their headers, which node-gyp would download all the same.
  if (fs.existsSync(join(nodePrefix(), 'include/node/common.gypi'))) args.push(`--nodedir=${nodePrefix()}`);
  const headers = dirname(createRequire(import.meta.url).resolve('node-addon-api'));
  fs.cpSync(headers, join(draft, 'node_modules/node-addon-api'), { recursive: true });
  const { status, stderr, error } = spawnSync(command!, args, { cwd: draft, encoding: 'utf8' });
  return status === 0 ? undefined : (error?.message ?? /^.*(error|ERR!).*/m.exec(stderr)?.[0] ?? `status ${status}`);
}

/** Workers that start together wait for the first one's build. The lock only saves time: a build appears whole. */
function withLock<T>(lock: string, action: () => T): T {
  const isHeld = (): boolean => {
    const since = fs.statSync(lock, { throwIfNoEntry: false })?.mtimeMs;
    if (since === undefined || performance.timeOrigin + performance.now() - since > LONGEST_BUILD_MS) return false;
    return fs.existsSync(`/proc/${fs.readFileSync(lock, { encoding: 'latin1', flag: 'a+' })}`);
  };
  try {
    fs.writeFileSync(lock, String(process.pid), { flag: 'wx' });
  } catch {
    while (isHeld()) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
  }
  try {
    return action();
  } finally {
    fs.rmSync(lock, { force: true });
  }
}

/** `folder` is for node-gyp-build to load from. `reason` is a sentence with the way out. */
export function buildAddon(packageFolder: string): AddonBuild {
  // Not named binding.gyp, which makes npm and pnpm build the package as they install it.
  const gypFile = join(packageFolder, 'prebuilds/addon.gyp');
  if (!fs.existsSync(gypFile)) return { ok: false, reason: 'In a checkout of ebpftest, run scripts/setup.sh.' };
  const cache = cacheFolder('addon');
  if (!cache) return { ok: false, reason: 'To have it built, name a folder of your own in EBPFTEST_CACHE.' };
  const sources = (fs.readdirSync(join(packageFolder, 'native'), { recursive: true }) as string[])
    .filter((name) => /\.(cc?|h)$/.test(name))
    .sort()
    .map((name) => fs.readFileSync(join(packageFolder, 'native', name)));
  const folder = join(cache, hashOf(process.arch, fs.readFileSync(gypFile), ...sources).slice(0, 32));
  if (fs.existsSync(folder)) return { ok: true, folder };
  if (!hasTools()) return { ok: false, reason: INSTALL };

  const build = (): AddonBuild => {
    if (fs.existsSync(folder)) return { ok: true, folder };
    const draft = fs.mkdtempSync(`${folder}.`);
    try {
      const fault = compile(packageFolder, gypFile, draft);
      if (fault) return { ok: false, reason: `Building it failed too (${fault.trim()}). ${INSTALL}` };
      if (!fs.existsSync(folder)) fs.renameSync(draft, folder);
      return { ok: true, folder };
    } finally {
      fs.rmSync(draft, { recursive: true, force: true });
    }
  };
  return ownTime("building ebpftest's addon for this machine, once", () => withLock(`${folder}.lock`, build));
}
