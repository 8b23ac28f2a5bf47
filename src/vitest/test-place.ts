/** Names the running test, after which the fuzzer's folder is named. */
import type { RunnerTask } from 'vitest';
import type { TestPlace } from '../runtime/test-framework.js';
import { currentScope } from './current-scope.js';
import { isNodeTestContext } from './outside.js';

const namesOf = (task: RunnerTask | undefined): string[] =>
  task && task !== task.file ? [...namesOf(task.suite), task.name] : [];

/** `context` is a load's option `test`. There is no place outside vitest, nor outside a test. */
export function testPlace(context: object | undefined): TestPlace | undefined {
  if (isNodeTestContext(context)) return undefined;
  const scope = currentScope(context, 'spec.load({ test: context }), or give fuzz() the option folder');
  return scope.in === 'test' ? { file: scope.test.file.filepath, names: namesOf(scope.test) } : undefined;
}
