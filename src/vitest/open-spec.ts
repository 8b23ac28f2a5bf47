/** `openSpec()`: a runtime spec, joined to vitest. */
import type { Description, Spec, Undescribed } from '../api/spec.js';
import type { CompileOptions } from '../compile/clang/driver.js';
import { Spec as RuntimeSpec } from '../runtime/spec.js';
import { isBytes } from '../support/bytes.js';
import { coverageSink } from './coverage/sink.js';
import { runnerConfig } from './internals.js';
import { trackLifetime } from './lifetime.js';
import { mockFunction } from './mock-function.js';
import { sayOncePerRun } from './once-per-run.js';
import { noteOpened, workerConfig } from './plugin/worker.js';
import { chownWithoutPlugin } from './sudo/without-plugin.js';
import { testPlace } from './test-place.js';

function hintAtPluginForCoverage(): void {
  if (!runnerConfig()?.coverage.enabled || workerConfig()) return;
  sayOncePerRun(
    "coverage leaves out the C, since this project does not use the plugin. Add `plugins: [ebpftest()]`, from 'ebpftest/plugin', to vitest.config.ts.",
  );
}

/**
 * Opens a BPF object or a `.c` file, by path or file URL, or an object's bytes. An array of those is linked. Nothing is
 * read or compiled until the spec is first used. For exact types, give it the `Description` that `ebpftest types` writes.
 *
 * @example
 * const spec = openSpec(new URL('./router.bpf.c', import.meta.url));
 */
export function openSpec<D extends Description = Undescribed>(
  source: string | URL | Uint8Array | readonly (string | URL | Uint8Array)[],
  options: CompileOptions = {},
): Spec<D> {
  const note = (): void => [source].flat().forEach((file) => isBytes(file) || noteOpened(file, options));
  // Without isolation, a module that several test files share opens its spec for the first of them only.
  const spec = new RuntimeSpec(source, options, {
    trackLifetime: (context) => (note(), trackLifetime(context)),
    mockFunction,
    testPlace,
    coverageSink,
  });
  note();
  chownWithoutPlugin();
  hintAtPluginForCoverage();
  // The compiler holds the class to `Spec`. Only the description is taken on trust: the runtime checks each name and value.
  return spec as Omit<Spec<Description>, 'load'> as Spec<D>;
}
