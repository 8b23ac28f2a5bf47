// Compiles the addon in a checkout. An installed package does that with src/support/build-addon.ts.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));

/** Builds the addon of the package in `folder`. Gives the tools' complaints if that fails. */
export function compileAddon(folder = root) {
  const gyp = [join(root, 'node_modules/node-gyp/bin/node-gyp.js'), process.env.npm_config_node_gyp].find(
    (path) => path && existsSync(path),
  );
  const [command, ...args] = gyp ? [process.execPath, gyp] : ['node-gyp'];
  args.push('rebuild', '--jobs=max', '--loglevel=error');
  // Most installations of Node come with their headers, which node-gyp would download all the same.
  const prefix = dirname(dirname(process.execPath));
  if (existsSync(join(prefix, 'include/node/common.gypi'))) args.push(`--nodedir=${prefix}`);
  const { status, stderr, error } = spawnSync(command, args, {
    cwd: folder,
    encoding: 'utf8',
  });
  return status === 0 ? undefined : (error?.message ?? stderr);
}
