import { expect, test } from 'vitest';
import { kernelStruct, skipIfIncapable } from 'ebpftest';
import spec from './policy.bpf.c';

skipIfIncapable();

const [READ, WRITE] = [1, 2];
const [EPERM, EACCES] = [1, 13];
const secret = { device: 8, inode: 42 };

const file = (inode: number, mode: number) =>
  kernelStruct('file', { f_mode: mode, f_inode: { i_ino: inode, i_sb: { s_dev: secret.device } } });

test.each([
  { who: 'a user', uid: 1000, does: 'writes the secret', inode: 42, mode: WRITE, verdict: -EPERM, denied: 1 },
  { who: 'a user', uid: 1000, does: 'reads the secret', inode: 42, mode: READ, verdict: 0, denied: 0 },
  { who: 'a user', uid: 1000, does: 'writes another file', inode: 43, mode: WRITE, verdict: 0, denied: 0 },
  { who: 'root', uid: 0, does: 'writes the secret', inode: 42, mode: WRITE, verdict: 0, denied: 0 },
])('gives $verdict when $who $does', ({ uid, inode, mode, verdict, denied }) => {
  const { programs, maps, mocks } = spec.load({ mock: ['bpf_get_current_task_btf'] });
  maps.protected.set(secret, 0);
  mocks.bpf_get_current_task_btf.mockReturnValue(kernelStruct('task_struct', { cred: { euid: { val: uid } } }));

  expect(programs.guard_open.run({ args: [file(inode, mode)] }).retval).toBe(verdict);
  expect(maps.protected.get(secret)).toBe(denied);
});

test('upholds the denial of an earlier hook', () => {
  const { programs } = spec.load();

  expect(programs.guard_open.run({ args: [file(43, READ)], ret: -EACCES }).retval).toBe(-EACCES);
});
