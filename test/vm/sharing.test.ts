import * as fs from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { projectFolder } from '../../src/vm/project.js';
import { daemonArguments } from '../../src/vm/sharing.js';
import { asNobody, scratch } from '../support/scratch.js';
import { ociLayout, tarOf } from './archives.js';
import { fakeImage, ownedBy, smallKernel, standIn, vm } from './support.js';

/**
 * Writes in the project, outside it and in the cache. Then it takes away the guest's own protection: it steps out of
 * the overlay into the initramfs, and mounts the share writable (165 is mount, and 32 is MS_REMOUNT).
 */
const WRITER = String.raw`
  mkdir made && uname -r >made/file
  findmnt -no FSTYPE .
  echo changed >"$OUTSIDE/file" && cat "$OUTSIDE/file" "$EBPFTEST_CACHE/compiled/entry"
  echo changed >"$EBPFTEST_CACHE/compiled/entry"
  stat -c %u / "$EBPFTEST_CACHE" "$EBPFTEST_CACHE/compiled" | uniq
  ip link add made type dummy
  perl -e '
    my ($top, $share, $file) = ("/", "host", "host$ENV{OUTSIDE}/file");
    syscall(166, $top, 2) == 0 or die "umount: $!";
    syscall(308, 3, 0) == 0 or die "setns: $!";
    syscall(165, 0, $share, 0, 32, 0) == 0 or die "remount: $!";
    -f $file or die "not in the share";
    print open(my $out, ">", $file) ? "written\n" : "$!\n";
    print unlink($file) ? "removed\n" : "$!\n";' 3</proc/self/ns/mnt`;

async function write(kernel: string, share: string, user: 'root' | 'sudo' | 'nobody') {
  const owner = { root: 0, sudo: 1234, nobody: 65534 }[user];
  const runner = user === 'nobody' ? owner : 0;
  const cwd = join(ownedBy(owner, scratch({ 'a, b\\c=d/package.json': '{}' })), 'a, b\\c=d');
  const OUTSIDE = ownedBy(runner, scratch({ file: 'original\n' }));
  const EBPFTEST_CACHE = ownedBy(runner, scratch({ 'compiled/entry': 'cached\n' }));
  const sudo = user === 'sudo' ? { SUDO_UID: '1234', SUDO_GID: '1234' } : {};
  const result = await vm(['--accel', 'tcg', '--share', share, '--kernel', kernel, '--', 'sh', '-ec', WRITER], {
    cwd,
    env: { OUTSIDE, EBPFTEST_CACHE, LC_ALL: 'C', ...sudo },
    wrap: (command) => (user === 'nobody' ? [...asNobody, ...command] : command),
  });
  const refused = 'Read-only file system';
  expect(result.stdout.split('\n'), result.stderr).toEqual([share, 'changed', 'cached', '0', refused, refused, '']);
  expect(result.status).toBe(0);
  expect(fs.readFileSync(join(OUTSIDE, 'file'), 'utf8')).toBe('original\n');
  expect(fs.readFileSync(join(EBPFTEST_CACHE, 'compiled/entry'), 'utf8')).toBe('cached\n');
  for (const name of ['made', 'made/file'])
    expect(fs.statSync(join(cwd, name))).toMatchObject({ uid: owner, gid: owner });
  return fs.readFileSync(join(cwd, 'made/file'), 'utf8').trim();
}

function withComma(folder: string) {
  const moved = join(scratch(), 'kernel, small');
  fs.renameSync(folder, moved);
  return moved;
}

describe.each(['virtiofs', '9p'])('over %s', (share) => {
  test('only the project changes on the host, for two VMs at once: one under sudo, one of an ordinary user', async () => {
    const [older, newer] = [smallKernel('6.1'), smallKernel('6.12')];
    const releases = await Promise.all([
      write(withComma(older.folder), share, 'sudo'),
      write(`oci:${ociLayout(tarOf(newer.folder))}:latest`, share, 'nobody'),
    ]);
    expect(releases).toEqual([older.release, newer.release]);
  });
});

test('over virtiofs, files of two file systems in the project are not taken for one', async () => {
  const cwd = scratch({ 'package.json': '{}', 'a/.keep': '', 'b/.keep': '' });
  // The first file of each tmpfs has the same inode number.
  const mounts = 'for name in a b; do mount -t tmpfs none $name; echo $name >$name/file; done; "$@"; cat b/made';
  const script = 'cmp -s a/file b/file || echo different; echo written >b/made';
  const flags = ['--accel', 'tcg', '--share', 'virtiofs', '--kernel', 'debian:6.1'];
  const result = await vm([...flags, '--', 'sh', '-c', script], {
    cwd,
    wrap: (command) => ['unshare', '-m', 'sh', '-ec', mounts, 'sh', ...command],
  });
  expect(result).toMatchObject({ status: 0, stdout: 'different\nwritten\n' });
});

describe('the way of sharing', () => {
  /** In a user namespace where it has no identity, a process cannot make another. */
  const withoutNamespaces = (command: string[]) => ['unshare', '--user', ...command];

  async function devices(virtiofsd: string | undefined, wrap?: typeof withoutNamespaces, ...flags: string[]) {
    const { env, calls } = standIn(
      { STAND_IN_TCG: virtiofsd === 'exit 1' ? 'waitForDaemon' : 'work' },
      virtiofsd ? { virtiofsd } : {},
    );
    const cwd = scratch({ image: fakeImage() });
    const result = await vm(['--accel', 'tcg', '--kernel', 'image', ...flags, '--', 'true'], { cwd, env, wrap });
    return { ...result, devices: calls().map((args) => /vhost-user-fs|virtio-9p/.exec(args.join(' '))![0]) };
  }

  test('is virtiofs where it can be made read-only, and otherwise 9p', async () => {
    expect(await devices(undefined)).toMatchObject({ status: 0, devices: ['vhost-user-fs'] });
    expect(await devices(undefined, withoutNamespaces)).toMatchObject({ status: 0, devices: ['virtio-9p'] });
    expect(await devices(undefined, withoutNamespaces, '--share', 'virtiofs')).toMatchObject({
      status: 125,
      stderr: expect.stringContaining('needs a user namespace to share files read-only'),
    });
  });

  test('is virtiofs without namespaces, if the daemon can refuse writes itself', async () => {
    const daemon = '[ "$1" = --help ] && echo --shared-dir --readonly || exec sleep 600';
    expect(await devices(daemon, withoutNamespaces)).toMatchObject({ status: 0, devices: ['vhost-user-fs'] });
  });

  test('is 9p when virtiofsd fails to start', async () => {
    const { status, devices: tried } = await devices('exit 1');
    expect([status, tried.at(-1)]).toEqual([0, 'virtio-9p']);
  });

  test.each([true, false])('lets the Rust virtiofsd make no devices, with confinement %s', (confined) => {
    const project = { tag: 'project', path: '/project', writable: true };
    expect(daemonArguments('--shared-dir', project, confined)).toContain('--modcaps=-mknod');
  });

  test('gives the Rust virtiofsd only the flags that it knows', () => {
    const host = { tag: 'host', path: '/', writable: false };
    const recent = '--shared-dir --readonly --announce-submounts --no-announce-submounts --inode-file-handles';
    expect(daemonArguments(recent, host, false)).toEqual(
      expect.arrayContaining(['--shared-dir=/', '--readonly', '--sandbox=none', '--no-announce-submounts']),
    );
    const writable = daemonArguments(recent, { ...host, writable: true }, true);
    expect(writable.filter((flag) => /readonly|submounts/.test(flag))).toEqual(['--announce-submounts']);
    expect(daemonArguments('--shared-dir', host, true).join(' ')).not.toMatch(/readonly|submounts|handles/);
  });
});

test('the project is the nearest folder with a package.json, and never a home folder or /', () => {
  const top = scratch({ 'package.json': '{}', 'inner/package.json': '{}', 'inner/a/b': '', 'plain/b': '' });
  expect(projectFolder(join(top, 'inner/a'))).toBe(join(top, 'inner'));
  expect(projectFolder(join(top, 'plain'))).toBe(top);
  expect(projectFolder(join(top, 'inner/a'), top)).toBe(top);
  expect([projectFolder('/'), projectFolder(fs.realpathSync(homedir()))]).toEqual([undefined, undefined]);
  expect(() => projectFolder(top, '/')).toThrow('--project takes an existing folder other than /');
});
