/** How a worker reads the plugin's settings, and tells the plugin which files it opened. */
import { inject } from 'vitest';
import { pathOf } from '../../compile/clang/driver.js';
import type { CompileOptions } from '../../compile/clang/driver.js';
import { currentFile } from '../current-scope.js';
import { KEY, OPENED_KEY, RUN_KEY, optionsAsJson } from './messages.js';
import type { Opened, WorkerConfig } from './messages.js';

/** Missing where the project does not use the plugin. Only for use under vitest. */
export const workerConfig = (): WorkerConfig | undefined => (inject as (key: string) => WorkerConfig | undefined)(KEY);

/** Which run of watch mode this is. Missing without the plugin. Only for use under vitest. */
export const runNumber = (): number | undefined => (inject as (key: string) => number | undefined)(RUN_KEY);

/** Has watch mode rerun the present test file when this file or one of its headers changes. */
export function noteOpened(source: string | URL, options: CompileOptions): void {
  const file = currentFile();
  if (!file || !workerConfig()?.watch) return;
  const opened = ((file.meta as { [OPENED_KEY]?: Opened })[OPENED_KEY] ??= {});
  opened[`[${JSON.stringify(pathOf(source))},${optionsAsJson(options)}]`] = true;
}
