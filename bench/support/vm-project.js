// A user's project, for the benchmarks of VMs.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** ebpftest is copied, since vitest treats a linked package as the project's own code. */
export function install(folder) {
  const own = join(folder, 'node_modules/ebpftest');
  const built = ['ebpftest.node', 'ebpftest-agent'].map((name) => `build/Release/${name}`);
  for (const name of ['package.json', 'dist', 'bpf/include', ...built])
    fs.cpSync(join(root, name), join(own, name), { recursive: true });
  fs.symlinkSync(join(root, 'node_modules'), join(own, 'node_modules'));
  for (const name of ['vitest', '@vitest'])
    fs.symlinkSync(join(root, 'node_modules', name), join(folder, 'node_modules', name));
  fs.writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
}
