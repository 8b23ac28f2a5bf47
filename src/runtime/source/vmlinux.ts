/** A vmlinux.h for a project that has none, made from the types of the tests' kernel. */
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { KERNEL_BTF_PATH, kernelBtfBytes } from '../../kernel/kernel-btf.js';
import { dumpBtfAsC } from '../../kernel/libbpf-tools.js';
import { libbpfVersion } from '../../kernel/system.js';
import { cacheFolder } from '../../support/cache-folder.js';
import { hashOf } from '../../support/cache.js';
import { EbpftestError } from '../../support/errors.js';
import { lazy } from '../../support/memo.js';

/** libbpf's headers look for the guard's name. The attribute makes each access to a member a CO-RE access. */
const headerOf = (types: string): string => `#ifndef __VMLINUX_H__
#define __VMLINUX_H__
#ifndef BPF_NO_PRESERVE_ACCESS_INDEX
#pragma clang attribute push (__attribute__((preserve_access_index)), apply_to = record)
#endif

${types}
#ifndef BPF_NO_PRESERVE_ACCESS_INDEX
#pragma clang attribute pop
#endif
#endif
`;

const hash = lazy(() => {
  const btf = kernelBtfBytes();
  if (btf) return hashOf(btf, libbpfVersion(), headerOf(''));
  throw new EbpftestError(
    'ERR_KERNEL',
    `it includes vmlinux.h, and the kernel has no ${KERNEL_BTF_PATH} to make one from. Put the folder of your own in the option include.`,
  );
});

/** The folder that holds the header. An error's message is to follow a colon. */
export function vmlinuxFolder(): string {
  const cache = cacheFolder('vmlinux');
  if (!cache)
    throw new EbpftestError('ERR_FILE', 'there is no cache folder to write vmlinux.h in. Name one in EBPFTEST_CACHE.');
  const folder = join(cache, hash().slice(0, 32));
  const path = join(folder, 'vmlinux.h');
  if (existsSync(path)) return folder;
  const text = headerOf(dumpBtfAsC(kernelBtfBytes()!));
  // The rename shows another worker the whole file or none.
  const draft = `${path}.${randomBytes(6).toString('hex')}`;
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    writeFileSync(draft, text, { flag: 'wx', mode: 0o600 });
    if (!existsSync(path)) renameSync(draft, path);
  } catch (error) {
    throw new EbpftestError('ERR_FILE', `cannot write ${path}: ${(error as Error).message}.`, { cause: error });
  } finally {
    rmSync(draft, { force: true });
  }
  return folder;
}
