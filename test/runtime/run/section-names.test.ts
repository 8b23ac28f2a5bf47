import { expect, test } from 'vitest';
import { typeOfSection } from '../../../src/kernel/program-types.js';
import { misspeltSection } from '../../../src/kernel/section-names.js';

test.each([
  ['cgroup_skb/egres', 'cgroup_skb/egress'],
  ['xdp.frag', 'xdp.frags'],
  ['?xdp/devmpa', 'xdp/devmap'],
  ['tcx/ingresss', 'tcx/ingress'],
  ['cgroup/conect4', 'cgroup/connect4'],
  ['fentry_s/vfs_read', 'fentry.s/vfs_read'],
  ['kprobes/vfs_read', 'kprobe/vfs_read'],
])('%s is a slip for %s', (section, meant) => {
  expect(misspeltSection(section)).toBe(meant);
});

test.each(['xdp', 'tc/mine', 'tcx/mine', 'socket1', 'cgroup/connect6', 'tp/sched/sched_switch', 'xdp_firewall'])(
  '%s is no slip',
  (section) => {
    expect(misspeltSection(section)).toBeUndefined();
  },
);

test.each([
  ['tp.s/syscalls/sys_enter_openat', 'tracepoint'],
  ['tracepoint.s/syscalls/sys_enter_openat', 'tracepoint'],
  ['fsession/vfs_read', 'tracing'],
  ['fsession.s/vfs_read', 'tracing'],
])('%s holds a %s program', (section, type) => {
  expect(typeOfSection(section)?.name).toBe(type);
});
