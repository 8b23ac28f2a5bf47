/** The types of the kernel that the tests use. */
import { Btf } from '../object/btf.js';
import { cached, hashOf } from '../support/cache.js';
import { lazy } from '../support/memo.js';
import { isLocalKernel, kernelFile, kernelFolder, kernelId } from './system.js';

const FOLDER = '/sys/kernel/btf';
export const KERNEL_BTF_PATH = `${FOLDER}/vmlinux`;

/** The raw table, if the kernel was built with one. A guest's is kept on disk, since it is megabytes to fetch. */
export const kernelBtfBytes = lazy((): Uint8Array | undefined => {
  if (isLocalKernel()) return kernelFile(KERNEL_BTF_PATH);
  const bytes = cached(hashOf('kernel BTF', kernelId()), () => kernelFile(KERNEL_BTF_PATH) ?? new Uint8Array(0));
  return bytes.length > 0 ? bytes : undefined;
});

export const kernelBtf = lazy((): Btf | undefined => {
  const bytes = kernelBtfBytes();
  return bytes && Btf.read(bytes);
});

/** The loaded modules that have types of their own. */
export const btfModules = (): string[] => kernelFolder(FOLDER).filter((name) => name !== 'vmlinux');

/** Nothing, if the module has just been unloaded. */
export const moduleBtfBytes = (module: string): Buffer | undefined => kernelFile(`${FOLDER}/${module}`);
