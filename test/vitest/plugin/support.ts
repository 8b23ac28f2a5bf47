import { bin, shell } from '../../support/scratch.js';

/** The package is linked into scratch projects, and vitest would transform it where it would not an installed one. */
export const AS_INSTALLED = 'server: { deps: { external: [/\\/dist\\//] } }, testTimeout: 200_000';

export const config = (options = '', test = '') => `
  import ebpftest from 'ebpftest/plugin';
  export default { plugins: [ebpftest(${options})], test: { ${AS_INSTALLED}, ${test} } };`;

/** A C file whose program `run` has this body. */
export const program = (body: string, before = '') =>
  `#include <linux/bpf.h>\n#include <bpf/bpf_helpers.h>\n${before}\nSEC("tc") int run(struct __sk_buff *skb)\n{\n${body}\n}\n`;

/** A test file that imports `file` as `spec`, and has one test. */
export const importing = (file: string, body: string) => `
  import { expect, test } from 'vitest';
  import { openSpec, skipIfIncapable } from 'ebpftest';
  import spec from ${JSON.stringify(file)};
  skipIfIncapable();
  test('runs', () => { ${body} });`;

export const gives = (retval: number) => `expect(spec.load().programs.run.run().retval).toBe(${retval});`;

export const vitest = (cwd: string, args: string[], env = {}, prefix: string[] = []) =>
  shell([...prefix, process.execPath, bin('vitest'), ...args], { cwd, env });
