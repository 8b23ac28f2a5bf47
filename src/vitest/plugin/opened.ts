/** Watch mode for the files that tests open with `openSpec`, which are in no graph of modules. */
import { existsSync, realpathSync } from 'node:fs';
import type { Reporter, TestModule, Vitest } from 'vitest/node';
import type { CompileOptions } from '../../compile/clang/driver.js';
import { inspect } from './inspect.js';
import { OPENED_KEY } from './messages.js';
import type { Opened } from './messages.js';

function filesOf(path: string, options: CompileOptions): string[] {
  if (!existsSync(path)) return [path];
  return [realpathSync(path), ...(path.endsWith('.c') ? inspect(path, options).headers : [])];
}

export function watchOpenedFiles({ vite }: Vitest): Reporter {
  const byTestFile = new Map<string, string[]>();
  const rerunFor = (changed: string): void => {
    for (const [test, files] of byTestFile) {
      if (files.includes(changed) && existsSync(test)) vite.watcher.emit('change', test);
    }
  };
  for (const event of ['change', 'add', 'unlink']) vite.watcher.on(event, rerunFor);
  return {
    onTestModuleEnd(module: TestModule) {
      const meta = module.meta() as { [OPENED_KEY]?: Opened };
      const files = Object.keys(meta[OPENED_KEY] ?? {}).flatMap((one) =>
        filesOf(...(JSON.parse(one) as [string, CompileOptions])),
      );
      delete meta[OPENED_KEY];
      byTestFile.set(module.moduleId, files);
      vite.watcher.add(files);
    },
  };
}
