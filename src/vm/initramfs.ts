/** The files that a guest boots with. */
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { type CpioEntry, cpio } from './archive/cpio.js';
import { expandedModules } from './kernels/modules.js';
import { nativeProgram } from './native.js';
import { type Step, encodePlan } from './plan.js';

/** Our init, its plan, each of `modules` under its base name, and `others`. */
export async function initramfs(modules: string[], plan: Step[], others: CpioEntry[] = []): Promise<Buffer> {
  const contents = await expandedModules(modules);
  return cpio([
    { name: 'dev', mode: 0o040755 },
    { name: 'dev/kmsg', mode: 0o020600, device: [1, 11] },
    { name: 'init', mode: 0o100755, content: readFileSync(await nativeProgram('init')) },
    { name: 'plan', mode: 0o100600, content: encodePlan(plan) },
    ...modules.map((file, index) => ({ name: basename(file), mode: 0o100600, content: contents[index] })),
    ...others,
  ]);
}
