import { readFileSync } from 'node:fs';
import { Btf } from '../object/btf.js';
import { lazy } from '../support/memo.js';

export const KERNEL_BTF_PATH = '/sys/kernel/btf/vmlinux';

/** The running kernel's types, if it was built with them. */
export const kernelBtf = lazy((): Btf | undefined => {
  try {
    return Btf.read(readFileSync(KERNEL_BTF_PATH));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
});
