// Real tracers, as Debian builds them. The expected values follow from what each tool's manual says that it reports.
import { expect, test } from 'vitest';
import { ANY, kernelStruct, openSpec, skipIfIncapable, userMemory } from '../../../../src/index.js';
import { embeddedIn } from '../../../support/objects.js';

skipIfIncapable();

const tool = (name: string) => openSpec(embeddedIn(name));
const thread = (pid: number) => (BigInt(pid) << 32n) | BigInt(pid);

test('execsnoop reports a command with its parent and arguments, and leaves out one that failed', () => {
  const { programs, maps, mocks } = tool('execsnoop').load({
    mock: ['bpf_get_current_pid_tgid', 'bpf_get_current_uid_gid', 'bpf_get_current_comm', 'bpf_get_current_task'],
  });
  mocks.bpf_get_current_pid_tgid.mockReturnValue(thread(501));
  mocks.bpf_get_current_uid_gid.mockReturnValue(1000);
  mocks.bpf_get_current_task.mockReturnValue(kernelStruct('task_struct', { real_parent: { tgid: 500 } }));
  mocks.bpf_get_current_comm.expect(ANY, 16).sets({ buf: 'ls' });

  for (const [path, ret] of [
    ['/sbin/ls', -2],
    ['/bin/ls', 0],
  ] as const) {
    programs.tracepoint__syscalls__sys_enter_execve.run({ args: [userMemory(path), userMemory(['ls', '-l', '/tmp'])] });
    programs.tracepoint__syscalls__sys_exit_execve.run({ ret });
  }

  // The tool sends only as much of its struct as the arguments fill.
  const events = maps.events.read().map((bytes) => Buffer.from(bytes));
  expect(events).toHaveLength(1);
  const [pid, ppid, uid, retval, count, size] = [0, 4, 8, 12, 16, 20].map((at) => events[0].readInt32LE(at));
  expect({ pid, ppid, uid, retval, count }).toEqual({ pid: 501, ppid: 500, uid: 1000, retval: 0, count: 3 });
  expect(events[0].toString('latin1', 24, 27)).toBe('ls\0');
  expect(events[0].toString('latin1', 40, 40 + size)).toBe('/bin/ls\0-l\0/tmp\0');
});

test('tcpconnect -c -P 80 counts the connections to that port that succeed, by their addresses', () => {
  const { programs, maps } = tool('tcpconnect').load({
    variables: { do_count: true, filter_ports: [0x5000], filter_ports_len: 1 },
  });
  function connect(to: string, port: number, ret: number) {
    const sock = kernelStruct('sock');
    programs.tcp_v4_connect.run({ args: [sock] });
    // The kernel fills these in between the two probes.
    sock.set({ __sk_common: { skc_rcv_saddr: '10.0.0.1', skc_daddr: to, skc_dport: port } });
    programs.tcp_v4_connect_ret.run({ ret });
  }

  connect('10.0.0.2', 80, 0);
  connect('10.0.0.2', 80, 0);
  connect('10.0.0.3', 80, 0);
  connect('10.0.0.3', 80, -101);
  connect('10.0.0.2', 443, 0);

  const counts = ['10.0.0.2', '10.0.0.3'].map((daddr) =>
    maps.ipv4_count.get({ saddr: '10.0.0.1', daddr, dport: 0x5000 }),
  );
  expect(counts).toEqual([2n, 1n]);
  expect(maps.ipv4_count.keys()).toHaveLength(2);
  expect(maps.sockets.keys()).toEqual([]);
});

test('runqlat -P puts the wait from wakeup to running in a histogram of powers of two, in microseconds', () => {
  const { programs, maps, mocks } = tool('runqlat').load({
    programs: ['sched_wakeup', 'sched_switch'],
    variables: { targ_per_process: true },
    mock: ['bpf_ktime_get_ns'],
  });
  const sleeper = kernelStruct('task_struct', { pid: 9, tgid: 9, __state: 1 });
  const worker = kernelStruct('task_struct', { pid: 71, tgid: 70, comm: 'worker' });

  for (const waited of [5, 7, 100]) {
    mocks.bpf_ktime_get_ns.mockReturnValueOnce(1_000_000).mockReturnValueOnce(1_000_000 + waited * 1000);
    programs.sched_wakeup.run({ args: [worker] });
    programs.sched_switch.run({ args: [false, sleeper, worker] });
  }

  // The rows 4 -> 7 and 64 -> 127.
  const slots = Object.assign(Array(26).fill(0), { 2: 2, 6: 1 });
  expect(maps.hists.entries()).toEqual([[70, { slots, comm: 'worker' }]]);
});
