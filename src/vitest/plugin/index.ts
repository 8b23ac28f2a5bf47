import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Plugin } from 'vitest/config';
import { pathOf } from '../../compile/clang.js';
import type { CompileOptions } from '../../compile/clang.js';
import { checkOptions } from '../../runtime/options.js';
import { COMPILE_RULES } from '../../runtime/spec.js';
import { Imports, isImportable } from './imports.js';

/** The options of `openSpec`, for every imported C file. Relative folders in `include` start at the project's root. */
export type PluginOptions = CompileOptions;

const OWN_ENTRY = fileURLToPath(new URL('../../index.js', import.meta.url));

/**
 * Lets tests import C files and BPF objects as specs, and has watch mode follow their headers.
 *
 * @example
 * export default defineConfig({ plugins: [ebpftest({ include: ['bpf/include'] })] });
 */
export default function ebpftest(options: PluginOptions = {}): Plugin {
  checkOptions('ebpftest()', options, COMPILE_RULES);
  let imports: Imports;

  return {
    name: 'ebpftest',
    enforce: 'pre',

    configResolved({ root }) {
      const include = options.include?.map((folder) =>
        typeof folder === 'string' && !folder.startsWith('file:') ? resolve(root, folder) : pathOf(folder),
      );
      imports = new Imports({ ...options, include });
    },

    configureServer({ watcher }) {
      // vitest itself reruns nothing for a file that is gone, or that no module has named yet.
      const touch = (paths: string[]): void => paths.forEach((path) => watcher.emit('change', path));
      watcher.on('add', (path) => touch(imports.awaiting(path)));
      watcher.on('unlink', (path) => touch(imports.including(path)));
    },

    configureVitest({ experimental_defineCacheKeyGenerator }) {
      // vitest's cache of modules knows nothing of headers.
      experimental_defineCacheKeyGenerator(({ id }) => (isImportable(id) ? false : undefined));
    },

    async resolveId(id, importer) {
      // The C may lie outside the project, where no node_modules is in reach.
      if (id !== 'ebpftest' || !importer || !isImportable(importer)) return undefined;
      return (await this.resolve(id)) ?? this.resolve(OWN_ENTRY);
    },

    async load(id) {
      if (!isImportable(id)) return imports.including(id).length > 0 ? '' : undefined;
      const { code, headers, error } = imports.moduleOf(id);
      for (const path of [id, ...headers]) this.addWatchFile(path);
      // vitest quotes the lines round an error only from a file that it has loaded.
      const faulty = error?.file && resolve(error.file);
      if (faulty && headers.includes(faulty) && !isImportable(faulty) && this.environment.mode === 'dev')
        await this.environment.transformRequest(faulty);
      return { code, map: { mappings: '' }, moduleType: 'js' };
    },
  };
}
