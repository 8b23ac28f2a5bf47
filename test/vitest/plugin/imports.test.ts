import { chmodSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { findClang } from '../../../src/compile/clang/driver.js';
import { skipIfIncapable } from '../../../src/index.js';
import ebpftest from '../../../src/vitest/plugin/index.js';
import { objectOf } from '../../support/bpf.js';
import { isLocalKernel } from '../../../src/kernel/system.js';
import { asNobody, project, scratch } from '../../support/scratch.js';
import { AS_INSTALLED, config, gives, importing, program, vitest } from './support.js';

test('a wrong option is refused when the configuration is read', () => {
  expect(() => ebpftest({ includes: [] } as any)).toThrow(/no option includes.*include/);
});

describe('a project that imports C and objects', () => {
  skipIfIncapable();
  let [cwd, outside, output] = ['', '', ''];

  beforeAll(() => {
    outside = scratch({ 'far.bpf.c': program('return 4;') });
    cwd = project({
      'vitest.config.js': config("{ include: ['headers'], define: { TWO: 2n } }"),
      'headers/one.h': '#include "deep.h"\n',
      'headers/deep.h': '#define ONE 1\n',
      'headers/bad.h': '\nint broken(void) { return nothing; }\n',
      "it's odd.bpf.c": program('return ONE + TWO;', '#include <one.h>'),
      'built.o': objectOf(join(outside, 'far.bpf.c')),
      'wrong.bpf.c': program('\treturn missing;'),
      'includes-wrong.bpf.c': '#include <bad.h>\n',
      'source.test.js': importing("./it's odd.bpf.c", gives(3)),
      'object.test.js': importing('./built.o', gives(4)),
      'outside.test.js': importing(join(outside, 'far.bpf.c'), gives(4)),
      'raw.test.js': importing('./wrong.bpf.c?raw', "expect(spec).toContain('return missing;');"),
      'wrong.test.js': importing('./wrong.bpf.c', ''),
      'header.test.js': importing('./includes-wrong.bpf.c', ''),
    });
    ({ output } = vitest(cwd, ['run', '--no-isolate']));
  });

  test.each(['source', 'object', 'outside', 'raw'])('passes %s.test.js', (name) => {
    expect(output).toContain(`✓ ${name}.test.js (1 test)`);
  });

  test('is shown each error at its line of C', () => {
    expect(output).toMatch(/undeclared identifier 'missing'[^❯]*❯ wrong\.bpf\.c:6:9\n(.*\n){2} +6\|\s+return missing;/);
    expect(output).toMatch(/❯ headers\/bad\.h:2:27\n.*\n +2\| int broken/);
  });

  test('gets a declaration beside each file that compiles', () => {
    const declared = ["it's odd.bpf.d.c.ts", 'built.d.o.ts', 'wrong.bpf.d.c.ts'].map((name) =>
      existsSync(join(cwd, name)),
    );
    expect(declared).toEqual([true, true, false]);
  });

  test('runs for a header only the tests that it reaches, and starts no clang for what is cached', () => {
    const log = join(scratch(), 'log');
    const clang = join(scratch({ clang: `#!/bin/sh\necho "$@" >>${log}\nexec ${findClang()} "$@"\n` }), 'clang');
    chmodSync(clang, 0o755);
    for (const name of ['wrong.test.js', 'header.test.js', 'raw.test.js']) rmSync(join(cwd, name));
    const related = () => vitest(cwd, ['related', '--run', 'headers/deep.h'], { EBPFTEST_CLANG: clang });

    expect(related().output).toMatch(/✓ source\.test\.js[^]*Test Files +1 passed \(1\)/);
    const cold = readFileSync(log, 'utf8');
    expect(related().status).toBe(0);
    expect(readFileSync(log, 'utf8')).toBe(cold);
  });
});

test.runIf(isLocalKernel())('without privileges, neither a missing clang nor a missing header fails an import', () => {
  skipIfIncapable();
  const cwd = project({
    'vitest.config.js': `
      import ebpftest from 'ebpftest/plugin';
      export default { test: { projects: [
        { plugins: [ebpftest({ clang: 'no-such-clang' })], test: { name: 'clang', include: ['a.test.js'] } },
        { plugins: [ebpftest({ declarations: false })], test: { name: 'header', include: ['[bc].test.js'] } },
      ].map((one) => ({ ...one, test: { ...one.test, server: { deps: { external: [/\\/dist\\//] } } } })) } };`,
    'a.bpf.c': program('return 0;'),
    'b.bpf.c': '#include <not/installed.h>\n',
    'a.test.js': importing('./a.bpf.c', gives(0)),
    'b.test.js': `import './a.bpf.c';\n${importing('./b.bpf.c', gives(0))}`,
  });
  for (const folder of [cwd, join(cwd, 'node_modules')]) chmodSync(folder, 0o777);
  expect(vitest(cwd, ['run'], { HOME: cwd }, asNobody)).toMatchObject({
    status: 0,
    output: expect.stringMatching(/Tests +2 skipped/),
  });
  expect(existsSync(join(cwd, 'a.bpf.d.c.ts'))).toBe(false);
});

test('projects that share the plugin each compile with their own headers', () => {
  skipIfIncapable();
  const member = (name: string, value: number) => ({
    [`${name}/headers/value.h`]: `#define VALUE ${value}\n`,
    [`${name}/x.bpf.c`]: program('return VALUE;', '#include <value.h>'),
    [`${name}/x.test.js`]: importing('./x.bpf.c', gives(value)),
  });
  const cwd = project({
    'vitest.config.js': `import ebpftest from 'ebpftest/plugin';
      const plugins = [ebpftest({ include: ['headers'] })];
      export default { test: { projects: ['a', 'b'].map((name) => ({ root: name, plugins, test: { name, ${AS_INSTALLED} } })) } };`,
    ...member('a', 1),
    ...member('b', 2),
  });
  expect(vitest(cwd, ['run'])).toMatchObject({ status: 0, output: expect.stringContaining('2 passed') });
});
