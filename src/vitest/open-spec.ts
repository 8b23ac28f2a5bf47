import type { Description, Spec, Undescribed } from '../api/spec.js';
import type { CompileOptions } from '../compile/clang/driver.js';
import { Spec as LooseSpec } from '../runtime/spec.js';
import { isBytes } from '../support/bytes.js';
import { coverageSink } from './coverage/sink.js';
import { trackLifetime } from './lifetime.js';
import { mockFunction } from './mock-function.js';
import { noteOpened } from './plugin/worker.js';
import { chownWithoutPlugin } from './sudo/without-plugin.js';

/**
 * Opens a BPF object or a `.c` file, by path or file URL, or an object's bytes. Nothing is read or compiled until the
 * spec is first used. For exact types, give it the `Description` that `ebpftest types` writes.
 *
 * @example
 * const spec = openSpec(new URL('./router.bpf.c', import.meta.url));
 */
export function openSpec<D extends Description = Undescribed>(
  source: string | URL | Uint8Array,
  options: CompileOptions = {},
): Spec<D> {
  const note = (): void => (isBytes(source) ? undefined : noteOpened(source, options));
  // Without isolation, a module that several test files share opens its spec for the first of them only.
  const spec = new LooseSpec(source, options, {
    trackLifetime: (context) => (note(), trackLifetime(context)),
    mockFunction,
    coverageSink,
  });
  note();
  chownWithoutPlugin();
  // The runtime checks every name and value itself, and knows nothing of descriptions.
  return spec as unknown as Spec<D>;
}
