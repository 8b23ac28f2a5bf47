import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import type { Kernel } from '../../src/kernel/client/kernel.js';
import type { LoadRequest } from '../../src/kernel/client/types.js';
import { lazy } from '../../src/support/memo.js';
import { EVERYTHING, compileFile } from '../support/objects.js';

export const request = lazy((): LoadRequest => ({
  bytes: compileFile(EVERYTHING),
  name: 'everything',
  programs: ['start', 'last'].map((name) => ({ name, type: 3, attachType: 0, flags: 0 })),
  maps: ['table', 'counts', 'stages', '.data'].map((name) => ({ name })),
}));

export function load(kernel: Kernel) {
  const { errno, messages, handle, programFds, mapFds } = kernel.loadObject(request());
  if (errno !== 0) throw new Error(messages.join(''));
  const maps = mapFds.map((fd) => kernel.describeMap(fd!));
  return { handle, program: programFds[0], table: maps[0]!, counts: maps[1]!, data: maps[3]! };
}

export const openDescriptors = () => readdirSync('/proc/self/fd').length;

/** Those of these programs and maps that the kernel still has. */
export function stillInKernel(ids: { prog: number[]; map: number[] }) {
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  return Object.entries(ids).flatMap(([kind, list]) =>
    list.filter((id) => spawnSync('bpftool', [kind, 'show', 'id', String(id)], { env }).status === 0),
  );
}
