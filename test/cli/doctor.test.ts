import { execFileSync } from 'node:child_process';
import { release } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, scratch, shell } from '../support/scratch.js';
import { standIn, tools } from '../vm/support.js';

function doctor({ cwd, ...env }: Record<string, string> = {}, ...prefix: string[]) {
  const { status, stdout } = shell([...prefix, process.execPath, join(root, 'dist/cli/main.js'), 'doctor'], {
    cwd,
    env: { EBPFTEST_CLANG: undefined, ...env },
  });
  const rows = [...stdout.matchAll(/^(\w+) {2,}(.*(?:\n .*)*)/gm)].map(([, name, text]) => [
    name,
    text.replace(/\s+/g, ' '),
  ]);
  return { status, verdict: stdout.trim().split('\n').at(-1), ...Object.fromEntries(rows) };
}

const withoutCapabilities = ['/usr/bin/setpriv', '--bounding-set=-all', '--inh-caps=-all'];
const versionOf = (tool: string) => /\d+\.\d+\.\d+/.exec(execFileSync(tool, ['--version']).toString())![0];

test('reports what this machine has', () => {
  const libbpf = /\d+\.\d+/.exec(execFileSync('dpkg-query', ['-Wf', '${Version}', 'libbpf1']).toString())![0];
  expect(doctor()).toMatchObject({
    status: 0,
    verdict: 'Tests can run on this kernel and in a VM.',
    Node: expect.stringContaining(`ok ${process.versions.node}`),
    vitest: expect.stringMatching(/^ok \d/),
    privileges: 'ok this process can load BPF',
    kernel: expect.stringContaining(release()),
    BTF: 'ok /sys/kernel/btf/vmlinux',
    libbpf: `ok ${libbpf}`,
    clang: expect.stringContaining(`ok ${versionOf('clang')}`),
    qemu: expect.stringContaining(`ok ${versionOf('qemu-system-x86_64')}`),
  });
});

test('without privileges it points to the VM', () => {
  expect(doctor(standIn().env, ...withoutCapabilities)).toMatchObject({
    status: 0,
    verdict: 'Tests can run in a VM.',
    privileges: expect.stringMatching(/^missing .*EBPFTEST_KERNEL=/),
  });
});

test('with neither privileges nor tools it fails, and names each package', () => {
  expect(doctor({ PATH: scratch() }, ...withoutCapabilities)).toMatchObject({
    status: 1,
    verdict: 'Tests cannot run here yet.',
    clang: expect.stringMatching(/^limited not found.*Install the package clang/),
    qemu: expect.stringMatching(/^missing .*Install the package qemu-system-x86/),
  });
});

test('with a kernel named that cannot boot, tests cannot run', () => {
  expect(doctor({ ...standIn().env, EBPFTEST_KERNEL: '/missing/bzImage' })).toMatchObject({
    status: 1,
    privileges: expect.stringMatching(/^missing .*\/missing\/bzImage/),
  });
});

test('on Node 18, tests cannot run', () => {
  const pretend = "Object.defineProperty(process.versions, 'node', { value: '18.19.0' });";
  const NODE_OPTIONS = `--require ${join(scratch({ 'pretend.cjs': pretend }), 'pretend.cjs')}`;
  expect(doctor({ PATH: scratch(), NODE_OPTIONS })).toMatchObject({
    status: 1,
    Node: expect.stringMatching(/^missing 18\.19\.0.*Install Node 24/),
  });
});

test.each([
  { vitest: { version: '3.2.4' }, vite: {}, finding: /^missing 3\.2\.4, and ebpftest needs \^4\.1/ },
  {
    vitest: { version: '5.0.0' },
    vite: { version: '9.0.0', engines: { node: '>=99' } },
    finding: /^missing Vite 9\.0\.0 needs Node >=99/,
  },
])('with vitest $vitest.version and Vite $vite.version, tests cannot run', ({ vitest, vite, finding }) => {
  const cwd = scratch({
    'node_modules/vitest/package.json': JSON.stringify(vitest),
    'node_modules/vite/package.json': JSON.stringify(vite),
  });
  expect(doctor({ PATH: scratch(), cwd })).toMatchObject({ status: 1, vitest: expect.stringMatching(finding) });
});

test("it finds clang also where the VM's programs cannot run", () => {
  const pretend = join(
    scratch({ 'pretend.cjs': "Object.defineProperty(process, 'arch', { value: 'riscv64' });" }),
    'pretend.cjs',
  );
  const env = { NODE_OPTIONS: `--require ${pretend}`, CC: '/missing/cc', EBPFTEST_CACHE: scratch() };
  expect(doctor(env).clang).toContain(`ok ${versionOf('clang')}`);
});

test.each([
  ['echo clang version 11.0.1', 'is too old'],
  ['echo clang version 17.0.0', 'cannot compile for BPF'],
])('a clang that does `%s` %s', (clang, cause) => {
  const env = { ...standIn().env, EBPFTEST_CLANG: join(tools({ clang }), 'clang') };
  expect(doctor(env).clang).toContain(cause);
});

test.each([
  { device: 'touch /dev/kvm', kvm: 'work', finding: /^limited .*firmware runs.*no kernel has been seen/ },
  { device: 'touch /dev/kvm', kvm: 'stall', finding: /^limited .*never starts.*nested virtualisation/ },
  { device: 'touch /dev/kvm; chmod 0 /dev/kvm', kvm: 'work', finding: /^limited this user may not open .*group kvm/ },
  { device: 'true', kvm: 'work', finding: /^limited there is no \/dev\/kvm/ },
])('KVM after `$device`, with a guest that does $kvm', ({ device, kvm, finding }) => {
  const script = `mount -t tmpfs none /dev; mknod -m 666 /dev/null c 1 3; ${device}; exec "$@"`;
  const prefix = ['unshare', '--mount', 'sh', '-ec', script, 'sh', ...withoutCapabilities];
  expect(doctor(standIn({ STAND_IN_KVM: kvm }).env, ...prefix).KVM).toMatch(finding);
});
