/** What `ebpftest/plugin` exports: the Vite plugin. */
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Plugin } from 'vitest/config';
import type { Reporter, Vitest } from 'vitest/node';
import { pathOf } from '../../compile/clang/driver.js';
import type { CompileOptions } from '../../compile/clang/driver.js';
import { Rules, checkOptions } from '../../runtime/common/options.js';
import { COMPILE_RULES } from '../../runtime/spec.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { writeDeclaration } from '../../typings/write.js';
import { CoverageReporter } from '../coverage/reporter.js';
import { chownAfterRuns } from '../sudo/with-plugin.js';
import { Imports, isImportable } from './imports.js';
import { kernelEnvironment } from './kernel-option.js';
import type { KernelOptions } from './kernel-option.js';
import { RUN_KEY } from './messages.js';
import { watchOpenedFiles } from './opened.js';

/** The options of `openSpec`, for every imported C file. Relative paths in `include`, `cwd` and `compileCommands` start at the project's root. */
export interface PluginOptions extends CompileOptions {
  /** Whether to keep a declaration file current beside each imported file. The default is `true`. */
  declarations?: boolean;
  /**
   * Runs the BPF in a VM with this kernel, such as `'debian:6.12'`, so that the tests need no root. The variable
   * `EBPFTEST_KERNEL` wins over it.
   */
  kernel?: string | KernelOptions;
}

export type { KernelOptions };

/** Several projects may use the plugin, and a run has one report. */
const reporters = new WeakMap<object, CoverageReporter>();

const OWN_ENTRY = fileURLToPath(new URL('../../index.js', import.meta.url));

function countRuns(vitest: Vitest): Reporter {
  let runs = 0;
  return { onTestRunStart: () => (vitest.provide as (key: string, value: number) => void)(RUN_KEY, ++runs) };
}

/**
 * Lets tests import C files and BPF objects as specs, has watch mode follow their headers, and adds the C to
 * vitest's coverage.
 *
 * @example
 * export default defineConfig({ plugins: [ebpftest({ include: ['bpf/include'] })] });
 */
export default function ebpftest(pluginOptions: PluginOptions = {}): Plugin {
  checkOptions('ebpftest()', pluginOptions, { ...COMPILE_RULES, declarations: Rules.boolean, kernel: Rules.anything });
  const { declarations = true, kernel, ...options } = pluginOptions;
  const kernelVariablesIn = kernelEnvironment(kernel);
  // Several projects may be given this very object.
  const byRoot = new Map<string, Imports>();
  const importsIn = ({ root }: { root: string }): Imports =>
    getOrCreate(byRoot, root, () => {
      const fromRoot = (path: string | URL): string =>
        typeof path === 'string' && !path.startsWith('file:') ? resolve(root, path) : pathOf(path);
      const [cwd, compileCommands] = [options.cwd, options.compileCommands].map((path) => path && fromRoot(path));
      return new Imports({ ...options, include: options.include?.map(fromRoot), cwd, compileCommands });
    });

  return {
    name: 'ebpftest',
    enforce: 'pre',

    configureServer({ watcher, config }) {
      const imports = importsIn(config);
      // vitest itself reruns nothing for a file that is gone, or that no module has named yet.
      const touch = (paths: string[]): void => paths.forEach((path) => watcher.emit('change', path));
      watcher.on('add', (path) => touch(imports.awaiting(path)));
      watcher.on('unlink', (path) => touch(imports.including(path)));
    },

    configureVitest(context) {
      const { vitest, project } = context;
      // vitest 5 dropped the prefix, and warns of the old name.
      const { defineCacheKeyGenerator = context.experimental_defineCacheKeyGenerator } = context as {
        defineCacheKeyGenerator?: typeof context.experimental_defineCacheKeyGenerator;
      };
      // vitest's cache of modules knows nothing of headers.
      defineCacheKeyGenerator(({ id }) => (isImportable(id) ? false : undefined));
      const reporter = getOrCreate(reporters, vitest.config, () => {
        const made = new CoverageReporter(vitest);
        vitest.config.reporters.push(
          made,
          ...(vitest.config.watch ? [watchOpenedFiles(vitest), countRuns(vitest)] : []),
        );
        return made;
      });
      reporter.options.set(project, importsIn(project.vite.config).options);
      Object.assign((project.config.env ??= {}), kernelVariablesIn(project.config.root));
      chownAfterRuns(vitest, project);
    },

    async resolveId(id, importer) {
      if (!importer) return undefined;
      // The C may lie outside the project, where no node_modules is in reach.
      if (isImportable(importer))
        return id === 'ebpftest' ? ((await this.resolve(id)) ?? this.resolve(OWN_ENTRY)) : undefined;
      if (!isImportable(id) || importer.endsWith('.html')) return undefined;
      const resolved = await this.resolve(id, importer);
      if (resolved) importsIn(this.environment.config).named.add(resolved.id);
      return resolved;
    },

    async load(id) {
      const imports = importsIn(this.environment.config);
      if (!isImportable(id)) return imports.including(id).length > 0 ? '' : undefined;
      const { code, headers, error, lacking } = imports.moduleOf(id);
      for (const path of [id, ...headers]) this.addWatchFile(path);
      if (declarations && imports.named.has(id) && !error && !lacking) {
        try {
          writeDeclaration(id, imports.optionsFor(id));
        } catch (failure) {
          // Tests run without types, as in a checkout that cannot be written.
          if (!(failure instanceof EbpftestError)) throw failure;
          this.environment.logger.warn(`ebpftest: ${failure.message}`);
        }
      }
      // vitest quotes the lines round an error only from a file that it has loaded.
      const faulty = error?.file && resolve(error.file);
      if (faulty && headers.includes(faulty) && !isImportable(faulty) && this.environment.mode === 'dev')
        await this.environment.transformRequest(faulty);
      return { code, map: { mappings: '' }, moduleType: 'js' };
    },
  };
}
