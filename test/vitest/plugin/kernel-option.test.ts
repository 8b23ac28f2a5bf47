/** The plugin's option `kernel`, as far as the variables that the workers get. */
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import ebpftest from '../../../src/vitest/plugin/index.js';
import { project } from '../../support/scratch.js';
import { vitest } from './support.js';

describe('with a project for each kernel', () => {
  const KERNELS = {
    named: 'debian:6.1',
    file: 'bzImage',
    sized: { source: 'host', memory: 512, cpus: 3, accel: 'kvm' },
  };
  let cwd: string;
  let seen: Record<string, Record<string, string>>;
  beforeAll(() => {
    cwd = project({
      bzImage: '',
      'vitest.config.js': `import ebpftest from 'ebpftest/plugin';
        const projects = Object.entries(${JSON.stringify(KERNELS)}).map(([name, kernel]) => ({ plugins: [ebpftest({ kernel })], test: { name } }));
        export default { test: { projects, pool: 'threads' } };`,
      'a.test.js': `import { test } from 'vitest';
        const ours = Object.entries(process.env).filter(([name]) => name.startsWith('EBPFTEST_KERNEL'));
        test('reports', ({ task }) => console.log('seen', task.file.projectName, JSON.stringify(Object.fromEntries(ours))));`,
    });
    const { stdout } = vitest(cwd, ['run'], { EBPFTEST_KERNEL: undefined, EBPFTEST_KERNEL_ACCEL: 'tcg' });
    seen = Object.fromEntries(
      [...stdout.matchAll(/^seen (\w+) (.*)/gm)].map(([, name, json]) => [name, JSON.parse(json)]),
    );
  });

  test('a name is passed on', () => expect(seen.named.EBPFTEST_KERNEL).toBe('debian:6.1'));

  test("a path starts at the project's root", () => expect(seen.file.EBPFTEST_KERNEL).toBe(join(cwd, 'bzImage')));

  test('the hardware is passed on', () => {
    expect(seen.sized).toMatchObject({ EBPFTEST_KERNEL_MEMORY: '512', EBPFTEST_KERNEL_CPUS: '3' });
  });

  test('a variable wins over the option', () => expect(seen.sized.EBPFTEST_KERNEL_ACCEL).toBe('tcg'));
});

test.each([
  { kernel: 6.1, error: /takes an object of options, not 6.1/ },
  { kernel: { cpus: 2 }, error: /needs a source/ },
  { kernel: { source: 'host', cpu: 2 }, error: /Did you mean cpus/ },
  { kernel: { source: 'host', accel: 'hvf' }, error: /'auto', 'kvm' or 'tcg'/ },
])('$kernel is refused', ({ kernel, error }) => expect(() => ebpftest({ kernel: kernel as never })).toThrow(error));
