// Replaces tsc's output for the package's entries with bundles. Each test file starts a worker that imports the
// package anew, and Node takes far longer over hundreds of modules than over the same code in a few.
import { createHash } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, isAbsolute, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';

const root = fileURLToPath(new URL('..', import.meta.url));
const dist = join(root, 'dist');
const SHARED = 'shared';
const OWN_URL = /__moduleUrl\("(.*?)"\)/g;

const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const entries = Object.values(exports).flatMap((entry) => (entry.default ? [join(root, entry.default)] : []));

/** Modules find the addon, headers and programs from `import.meta.url`, so each keeps the value that it had. */
const keepModuleUrls = {
  name: 'keep-module-urls',
  transform: (code, id) => code.replaceAll('import.meta.url', `__moduleUrl(${JSON.stringify(relative(dist, id))})`),
  renderChunk: (code, { fileName }) =>
    code.replace(OWN_URL, (_, module) => {
      const path = relative(dirname(join(dist, fileName)), join(dist, module));
      return `new URL(${JSON.stringify(path)}, import.meta.url).href`;
    }),
};

rmSync(join(dist, SHARED), { recursive: true, force: true });
// One build for all entries, so that they share one copy of each module and its state.
const { output } = await build({
  input: Object.fromEntries(entries.map((path) => [relative(dist, path).replace(/\.js$/, ''), path])),
  platform: 'node',
  external: (id) => !id.startsWith('.') && !isAbsolute(id),
  plugins: [keepModuleUrls],
  output: {
    dir: dist,
    chunkFileNames: `${SHARED}/[hash].js`,
    comments: false,
    keepNames: true,
    minifyInternalExports: false,
  },
});

// Part of the key under which src/typings/cached.ts keeps declarations.
const hash = createHash('sha256');
for (const { code } of output) hash.update(code);
writeFileSync(join(dist, 'fingerprint'), hash.digest('hex'));
