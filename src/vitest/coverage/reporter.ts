/** The plugin's side of coverage: gathers the workers' counts, and adds them to the provider's before it reports. */
import { existsSync, realpathSync } from 'node:fs';
import { isAbsolute, relative } from 'node:path';
import type { CoverageMap } from 'istanbul-lib-coverage';
import type { BaseCoverageProvider, Reporter, TestModule, TestProject, Vitest } from 'vitest/node';
import { Source } from '../../runtime/source/source.js';
import type { CompileOptions } from '../../compile/clang/driver.js';
import { MARK_COUNTERS } from '../../compile/coverage/counters.js';
import type { CoverageMapping } from '../../compile/coverage/counters.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { isSwitchedOn } from '../../support/notices.js';
import { coverageProviderOf } from '../plugin/internals.js';
import { KEY } from '../plugin/messages.js';
import type { CoverageResults, WorkerConfig } from '../plugin/messages.js';
import { FileCounts } from './istanbul.js';
import type { CountsWithGap } from './sink.js';

/** C, objects and their declaration files. */
const isOurs = (path: string): boolean => /\.([cho]|d\.[co]\.ts)$/.test(path);

/** The C files that a test file imports, however indirectly. */
function importedBy({ viteEnvironment, moduleId }: TestModule): string[] {
  const nodes = new Set([viteEnvironment?.moduleGraph.getModuleById(moduleId)]);
  for (const node of nodes) if (!isOurs(node?.id ?? '')) node?.importedModules.forEach((next) => nodes.add(next));
  return [...nodes].flatMap((node) => (node?.id?.endsWith('.c') ? [node.id] : []));
}

const real = (path: string): string => (isAbsolute(path) && existsSync(path) ? realpathSync(path) : path);

function summed(all: readonly CoverageResults[]): CountsWithGap[] {
  const sums = new Map<string, CountsWithGap>();
  for (const [key, { counts, ...rest }] of all.flatMap(({ counted }) => Object.entries(counted))) {
    const sum = getOrCreate(sums, key, () => ({ ...rest, counts: counts.map(() => 0) }));
    counts.forEach((count, index) => (sum.counts[index]! += count));
  }
  return [...sums.values()];
}

function mappingOf(path: string, options: CompileOptions): CoverageMapping {
  const c = new Source(path, options).c!;
  return MARK_COUNTERS.run(c.ir(), { path, index: 0, isSystemHeader: c.isSystemHeader }).notes!.mapping;
}

export class CoverageReporter implements Reporter {
  /** The compile options of each project that uses the plugin. */
  readonly options = new Map<TestProject, CompileOptions>();
  readonly #vitest: Vitest;
  /** By test file. */
  readonly #results = new Map<
    string,
    { results: CoverageResults | undefined; project: TestProject; imported: string[] }
  >();
  #provider: Partial<BaseCoverageProvider> | undefined;
  /** The files that `coverage.include` names, when the report is to show them even if no test uses them. */
  #included: string[] = [];
  #unmeasured = new Map<string, string>();

  constructor(vitest: Vitest) {
    this.#vitest = vitest;
  }

  onTestRunStart(): void {
    const vitest = this.#vitest;
    // Editors switch coverage on and off between runs.
    const provider = coverageProviderOf(vitest);
    if (provider && provider !== this.#provider) this.#takeUntestedFrom(provider);
    this.#provider = provider;
    this.#included = [];
    this.#unmeasured.clear();
    if (vitest.config.coverage.cleanOnRerun) this.#results.clear();
    const workerConfig: WorkerConfig = { coverage: provider !== undefined, watch: vitest.config.watch };
    (vitest.provide as (key: string, value: WorkerConfig) => void)(KEY, workerConfig);
  }

  onTestModuleEnd(module: TestModule): void {
    if (!this.#provider) return;
    const meta = module.meta() as { [KEY]?: CoverageResults };
    this.#results.set(module.id, { results: meta[KEY], project: module.project, imported: importedBy(module) });
    delete meta[KEY];
  }

  onCoverage(coverage: unknown): void {
    const map = coverage as Partial<CoverageMap>;
    // A custom provider may have a format of its own.
    if (typeof map.addFileCoverage === 'function') this.#complete(map as CoverageMap);
  }

  onFinishedReportCoverage(): void {
    const { logger, config } = this.#vitest;
    const lines = [...this.#unmeasured]
      .map(
        ([path, reason]) => `  ${path.startsWith(`${config.root}/`) ? relative(config.root, path) : path}: ${reason}`,
      )
      .sort();
    if (lines.length === 0) return;
    logger.log(['Unmeasured, and so left out of coverage and its thresholds:', ...lines].join('\n'));
    // Only here is it known which files the report wants. An object never has counts, so it does not fail.
    if (isSwitchedOn('EBPFTEST_STRICT') && [...this.#unmeasured.keys()].some((path) => path.endsWith('.c'))) {
      logger.error(
        'ERROR: Some C is unmeasured, and EBPFTEST_STRICT is set. Name it in coverage.exclude to allow that.',
      );
      process.exitCode = 1;
    }
  }

  /** Takes C files out of the provider's list of untested files, since it would parse them as JavaScript. */
  #takeUntestedFrom(provider: Partial<BaseCoverageProvider>): void {
    const list = provider.getUntestedFiles?.bind(provider);
    if (!list) return;
    provider.getUntestedFiles = async (tested) => {
      const files = await list(tested);
      this.#included = files.filter(isOurs);
      return files.filter((path) => !isOurs(path));
    };
  }

  /** The C that belongs in the report even if nothing loads it. Only its name tells BPF from C for user space. */
  #expected(): Map<string, CompileOptions> {
    const projects = [...this.options].sort(([a], [b]) => b.config.root.length - a.config.root.length);
    const nearest = (path: string): CompileOptions =>
      (projects.find(([{ config }]) => path.startsWith(`${config.root}/`)) ?? projects[0]!)[1];
    return new Map([
      ...this.#included.filter((path) => path.endsWith('.bpf.c')).map((path) => [path, nearest(path)] as const),
      ...[...this.#results.values()].flatMap(({ project, imported }) =>
        imported.map((path) => [path, this.options.get(project) ?? {}] as const),
      ),
    ]);
  }

  #complete(map: CoverageMap): void {
    // What the provider has for an imported C file describes the module that stands for it.
    map.filter((path) => !isOurs(path));
    const isWanted = (path: string): boolean => this.#provider?.isIncluded?.(path) ?? true;

    const results = [...this.#results.values()].flatMap(({ results }) => results ?? []);
    const unmeasured = new Map(
      results.flatMap((one) => Object.entries(one.unmeasured)).map(([path, reason]) => [real(path), reason]),
    );
    const sums = summed(results);
    const counted = new Set(sums.flatMap(({ path, gap }) => (gap?.whole ? [] : path)));
    for (const { path, gap } of sums) if (!counted.has(path)) unmeasured.set(real(path), gap!.reason);
    const all = sums.filter(({ path }) => !unmeasured.has(real(path)));
    const known = new Set(all.flatMap(({ path, mapping }) => [real(path), ...Object.keys(mapping.files)]));
    for (const [path, options] of this.#expected()) {
      if (known.has(path) || unmeasured.has(path) || !isWanted(path)) continue;
      try {
        all.push({ path, mapping: mappingOf(path, options), counts: [] });
      } catch (error) {
        if (!(error instanceof EbpftestError)) throw error;
        unmeasured.set(path, `no test loaded it. ${error.message.replace(/\n+/, ' ').split('\n')[0]}`);
      }
    }

    const files = new Map<string, FileCounts>();
    for (const { mapping, counts, gap } of all) {
      for (const [path, own] of Object.entries(mapping.files))
        getOrCreate(files, path, () => new FileCounts()).add(own, counts, new Set(gap?.counters));
    }
    for (const [path, counts] of files) {
      if (isWanted(path) && !unmeasured.has(path) && existsSync(path)) map.addFileCoverage(counts.toIstanbul(path));
    }
    for (const { path, mapping, gap } of all) {
      const lines = gap ? Object.keys(mapping.files).reduce((sum, file) => sum + files.get(file)!.unknownLines, 0) : 0;
      if (lines > 0) unmeasured.set(real(path), `${lines} of its lines and its headers', since ${gap!.reason}`);
    }
    this.#unmeasured = new Map([...unmeasured].filter(([path]) => !path.endsWith('.c') || isWanted(path)));
  }
}
