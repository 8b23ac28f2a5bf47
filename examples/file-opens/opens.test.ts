import { expect, test } from 'vitest';
import { ANY, kernelStruct, skipIfIncapable, userMemory } from 'ebpftest';
import spec from './opens.bpf.c';

skipIfIncapable();

const [AT_FDCWD, ENOENT] = [-100, 2];

test('reports who opened which file', () => {
  const { programs, maps, mocks } = spec.load({
    mock: ['bpf_get_current_pid_tgid', 'bpf_get_current_uid_gid', 'bpf_get_current_comm', 'bpf_get_current_task'],
  });
  mocks.bpf_get_current_pid_tgid.mockReturnValue((4321n << 32n) | 4322n);
  mocks.bpf_get_current_uid_gid.mockReturnValue(1000);
  mocks.bpf_get_current_comm.expect(ANY, ANY).sets({ buf: 'cat' });
  mocks.bpf_get_current_task.mockReturnValue(kernelStruct('task_struct', { real_parent: { tgid: 4000 } }));

  programs.on_enter.run({ args: [AT_FDCWD, userMemory('/etc/hosts')] });
  programs.on_exit.run({ ret: 3 });

  expect(maps.events.read('open_event')).toEqual([
    { pid: 4321, parent: 4000, uid: 1000, result: 3, comm: 'cat', path: '/etc/hosts' },
  ]);
  expect(maps.pending.keys()).toEqual([]);
});

test('can report failures only', () => {
  const { programs, maps } = spec.load({ variables: { failures_only: 1 } });

  for (const [path, ret] of [
    ['/etc/hosts', 3],
    ['/etc/ghosts', -ENOENT],
  ] as const) {
    programs.on_enter.run({ args: [AT_FDCWD, userMemory(path)] });
    programs.on_exit.run({ ret });
  }

  expect(maps.events.read('open_event')).toMatchObject([{ path: '/etc/ghosts', result: -ENOENT }]);
});
