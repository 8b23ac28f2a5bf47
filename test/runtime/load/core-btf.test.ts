import { expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../../src/index.js';
import { kernelBtf } from '../../../src/kernel/kernel-btf.js';
import { kernelFile, kernelFolder } from '../../../src/kernel/system.js';
import { readObject } from '../../../src/object/read.js';
import { coreTypesFor } from '../../../src/runtime/load/core-btf.js';
import { cFile, fixture, objectOf } from '../../support/bpf.js';

skipIfIncapable();

const source = fixture('relocations');

function found(define = {}) {
  const { programs, variables } = openSpec(source, { define }).load();
  programs.relocate.run();
  return variables.found.get();
}

test("a program reads the running task's fields", () => {
  const status = kernelFile('/proc/self/status')!.toString();
  expect(found().slice(0, 2)).toEqual(
    [/^Tgid:\s+(\d+)/m, /^Uid:\s+(\d+)/m].map((line) => BigInt(line.exec(status)![1])),
  );
});

test("bpf_core_type_id_kernel() gives the kernel's own id", () => {
  expect(found({ KERNEL_ID: true })[31]).toBe(BigInt(kernelBtf()!.find('task_struct', 'struct')!));
});

test('a type that the kernel lacks is left to libbpf if a module might have it', () => {
  const bytes = objectOf(source, { define: { MISSING_TYPE: true } });
  const hasModules = kernelFolder('/sys/kernel/btf').length > 1;
  expect(coreTypesFor(readObject(bytes)) === undefined).toBe(hasModules);
});

test('an object whose only type the kernel lacks loads', () => {
  const code = `struct no_such { int x; }; SEC("raw_tp") int p(void *ctx) {
    return 5 + __builtin_preserve_type_info(*(struct no_such *)0, 0); }`;
  expect(openSpec(cFile(code)).load().programs.p.run().retval).toBe(5);
});
