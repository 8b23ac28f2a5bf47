// Builds ffi-napi for the tests. package.json denies it its install scripts, so that installing ebpftest from a git
// URL, which installs the development packages too, neither waits for it nor needs a compiler.
import { join } from 'node:path';
import { compileAddon, root } from './addon.js';

for (const name of ['@2060.io/ref-napi', 'ffi-napi']) {
  const complaints = compileAddon(join(root, 'node_modules', name));
  if (complaints !== undefined) throw new Error(`Cannot build ${name}:\n${complaints}`);
}
