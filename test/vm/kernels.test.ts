import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { basename, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { newestPackage } from '../../src/vm/kernels/apt.js';
import { usualKernel } from '../../src/vm/kernels/usual.js';
import { imageReference } from '../../src/vm/kernels/oci.js';
import { asNobody, scratch } from '../support/scratch.js';
import { debOf, ociLayout, rawTar, tarOf } from './archives.js';
import { type Options, fakeImage, ownedBy, standIn, start, stockImage, tools, vm } from './support.js';

const fetch = (kernel: string, options: Options = {}) =>
  vm(['--fetch', '--kernel', kernel], { ...options, env: { EBPFTEST_CACHE: scratch(), ...options.env } });
const fetched = ({ stdout }: { stdout: string }) => fs.readFileSync(stdout.trim());
const stored = (cache: string) => fs.readdirSync(join(cache, 'vm')).filter((name) => !name.startsWith('note-'));

test.each(['boot/vmlinuz', 'boot/vmlinuz-6.0.0', 'bzImage', 'arch/x86/boot/bzImage', 'usr/lib/modules/6.0.0/vmlinuz'])(
  'finds the image at %s in a folder',
  async (path) => {
    const folder = scratch({ [path]: fakeImage(), README: '' });
    expect(await fetch(folder)).toMatchObject({ status: 0, stdout: `${join(folder, path)}\n` });
  },
);

test.each([
  ['notes.txt', 'notes.txt is no Linux kernel image for x86-64'],
  ['empty', 'empty is no Linux kernel image'],
  ['vmlinux', 'give the arch/x86/boot/bzImage of the same build'],
  ['half', 'the image is cut short, at 2048 bytes'],
  ['unsized', 'the image is cut short, at 4096 bytes'],
  ['absent', 'there is no such file'],
  ['/dev/null', 'it is no regular file'],
  ['none', 'it holds no kernel'],
  ['two', 'it holds several kernels'],
  ['debian:latest', "a kernel's series follows the colon"],
])('refuses %s by name', async (name, cause) => {
  const cwd = scratch({
    'notes.txt': 'text',
    empty: '',
    vmlinux: '\x7fELF',
    half: fakeImage().subarray(0, 2048),
    // No count of setup sectors stands for four, and this has room for one.
    unsized: fakeImage().fill(0, 0x1f1, 0x1f2),
    'none/README': '',
    'two/boot/vmlinuz-1': fakeImage(),
    'two/boot/vmlinuz-2': fakeImage(),
  });
  const { status, stderr } = await fetch(name, { cwd });
  expect(status).toBe(125);
  expect(stderr).toContain(`${name}: `);
  expect(stderr).toContain(cause);
});

test('a kernel that allows it is expanded on the host, and one whose payload is damaged is left as it is', async () => {
  const elf = Buffer.from('\x7fELF and the rest');
  async function booted(payload: Buffer) {
    const image = fakeImage();
    image.writeUInt32LE(100, 0x248);
    image.writeUInt32LE(payload.length + 4, 0x24c);
    payload.copy(image, 1024 + 100);
    const config = fs.readFileSync(stockImage('6.12').replace('vmlinuz-', 'config-'), 'utf8').replaceAll('=m', '=y');
    const folder = scratch({ 'boot/vmlinuz': image, 'boot/config-6.0.0-fake': config });
    const { env, calls } = standIn();
    expect((await vm(['--kernel', folder, '--', 'true'], { env })).status).toBe(0);
    const [args] = calls();
    return fs.readFileSync(args[args.indexOf('-kernel') + 1]);
  }
  const packed = execFileSync('xz', { input: elf });
  expect(await booted(packed)).toEqual(elf);
  expect(await booted(packed.subarray(0, 40))).toHaveLength(fakeImage().length);
  expect(await booted(Buffer.from('another format'))).toHaveLength(fakeImage().length);
});

describe('drivers', () => {
  const all = `BLK_DEV_INITRD BINFMT_ELF DEVTMPFS TMPFS PROC_FS SYSFS SIGNALFD VIRTIO_PCI VIRTIO_CONSOLE OVERLAY_FS
    VIRTIO_FS 9P_FS NET_9P_VIRTIO`.split(/\s+/);

  function boot(settings: Record<string, string>, ...args: string[]) {
    const config = all.map((name) => `CONFIG_${name}=${settings[name] ?? 'y'}\n`).join('');
    const folder = scratch({ 'boot/vmlinuz': fakeImage(), 'boot/config-6.0.0-fake': config });
    return vm(['--accel', 'tcg', '--kernel', folder, ...args, '--', 'true'], standIn());
  }

  test.each([
    [{ OVERLAY_FS: 'n' }, [], 'it lacks CONFIG_OVERLAY_FS. Build the kernel with that'],
    [{ VIRTIO_PCI: 'm' }, [], 'it lacks CONFIG_VIRTIO_PCI. They are modules, and were not found'],
    [{ VIRTIO_FS: 'n', '9P_FS': 'n' }, [], 'it lacks CONFIG_VIRTIO_FS'],
    [{ '9P_FS': 'n' }, ['--share', '9p'], 'it lacks CONFIG_9P_FS'],
  ])('a kernel with %o is refused with the option', async (settings, args, cause) => {
    expect(await boot(settings, ...args)).toMatchObject({ status: 125, stderr: expect.stringContaining(cause) });
  });

  test('either way of sharing files is enough', async () => {
    expect(await boot({ VIRTIO_FS: 'n' })).toMatchObject({ status: 0, stderr: '' });
    expect(await boot({ '9P_FS': 'n' })).toMatchObject({ status: 0, stderr: '' });
  });
});

describe('a .deb', () => {
  test('is unpacked once, and again when it changes', async () => {
    const deb = debOf({ 'boot/vmlinuz-1': fakeImage('1.0') });
    const env = { EBPFTEST_CACHE: scratch() };
    expect(fetched(await fetch(deb, { env }))).toEqual(fakeImage('1.0'));
    expect(await fetch(deb, { env })).toMatchObject({ status: 0, stderr: '' });
    fs.copyFileSync(debOf({ 'boot/vmlinuz-2': fakeImage('2.0') }), deb);
    expect(fetched(await fetch(deb, { env }))).toEqual(fakeImage('2.0'));
  });

  test('is unpacked by two runs at once', async () => {
    const deb = debOf({ 'boot/vmlinuz-1': fakeImage() });
    const env = { EBPFTEST_CACHE: scratch(), PATH: `${tools({ xz: 'sleep 1; exec /usr/bin/xz "$@"' })}:/usr/bin` };
    const both = await Promise.all([fetch(deb, { env }), fetch(deb, { env })]);
    expect(both.map(fetched)).toEqual([fakeImage(), fakeImage()]);
    expect(stored(env.EBPFTEST_CACHE)).toHaveLength(1);
  });

  test.each([
    ['SIGINT', 130, 0],
    ['SIGKILL', null, 1],
  ] as const)('that %s interrupts is not taken for whole', async (signal, status, remnants) => {
    const deb = debOf({ 'boot/vmlinuz-1': fakeImage(), 'usr/late': 'x'.repeat(50_000) });
    const EBPFTEST_CACHE = scratch();
    const PATH = `${tools({ xz: '/usr/bin/xz "$@" | head -c 20000; exec sleep 600' })}:/usr/bin`;
    const run = start(['--fetch', '--kernel', deb], { env: { EBPFTEST_CACHE, PATH } });
    await expect
      .poll(() => run.processes().some(({ command }) => command.startsWith('sleep')), { timeout: 30_000 })
      .toBe(true);
    run.child.kill(signal);
    expect((await run.done).status).toBe(status);
    expect(stored(EBPFTEST_CACHE)).toHaveLength(remnants);

    const { stdout } = await fetch(deb, { env: { EBPFTEST_CACHE } });
    expect(fs.statSync(join(stdout.trim(), '../../usr/late')).size).toBe(50_000);
    expect(stored(EBPFTEST_CACHE)).toEqual([expect.stringMatching(/^linux-image-fake-/)]);
  });

  test('names the package of a missing tool', async () => {
    const { stderr } = await fetch(debOf({ 'boot/vmlinuz': fakeImage() }), { env: { PATH: scratch() } });
    expect(stderr).toContain('xz is not on the PATH. Install the package xz-utils.');
  });
});

describe('debian:SERIES', () => {
  const offered =
    `6.1.0-9-amd64 6.1.0-10-amd64-unsigned 6.1.0-10-amd64 6.1.0-11-amd64-dbg 6.1.0-12-cloud-amd64 6.12-amd64
    6.12.9+deb12-amd64 6.12.100+deb12-amd64-unsigned 6.12.101+deb12-rt-amd64 6.17.8+deb14+1-amd64`
      .split(/\s+/)
      .map((name) => `linux-image-${name}`);

  test.each([
    ['6.1', '6.1.0-10-amd64'],
    ['6.1-cloud', '6.1.0-12-cloud-amd64'],
    ['6.12', '6.12.100+deb12-amd64-unsigned'],
    ['6.12.9', '6.12.9+deb12-amd64'],
    ['6.17', '6.17.8+deb14+1-amd64'],
  ])('%s is linux-image-%s', (series, name) => {
    expect(newestPackage(series, offered)).toBe(`linux-image-${name}`);
  });

  test('a series that apt lacks is answered with those that it has', () => {
    expect(() => newestPackage('6.13', offered)).toThrow(/Cannot find debian:6.13 .* Did you mean debian:6.1/);
    expect(() => newestPackage('6.1', ['linux-image-6.8.0-31-generic'])).toThrow(
      "none of Debian's kernels: name ubuntu:6.8,",
    );
  });

  test.each([
    ['ID=debian\n', 'debian:6.12'],
    ['ID=ubuntu\nID_LIKE=debian\n', 'host'],
    ['ID="fedora"\n', 'host'],
  ])('a machine with %j is pointed to %s', (text, kernel) => {
    expect(usualKernel(join(scratch({ 'os-release': text }), 'os-release'))).toBe(kernel);
  });

  /** The settings of an apt whose only source has these packages, and has never been read. */
  function aptOffering(...debs: string[]) {
    const files = Object.fromEntries(debs.map((deb) => [basename(deb), fs.readFileSync(deb)]));
    const records = debs.map((deb) => {
      const bytes = files[basename(deb)];
      const hash = createHash('sha256').update(bytes).digest('hex');
      return `${execFileSync('dpkg-deb', ['-f', deb])}Filename: ${basename(deb)}\nSize: ${bytes.length}\nSHA256: ${hash}\n`;
    });
    const repository = scratch({ ...files, Packages: records.join('\n') });
    const etc = scratch({ 'sources.list': `deb [trusted=yes] copy:${repository} ./\n` });
    fs.writeFileSync(
      join(etc, 'settings'),
      `Dir::Etc "${etc}"; Dir::State::lists "${scratch()}"; Dir::Cache "${scratch()}";`,
    );
    return join(etc, 'settings');
  }

  test.each([
    { binary: 'binary', image: 'vmlinuz' },
    { binary: 'binary-unsigned', image: 'vmlinuz.unsigned' },
  ])('an empty linux-image brings its linux-$binary, modules and configuration', async ({ binary, image }) => {
    const release = '9.9.1+deb99-amd64';
    const modules = `usr/lib/modules/${release}`;
    const depends =
      `Pre-Depends: linux-base-${release} (= 1)\n` +
      `Depends: linux-base (>= 4), linux-${binary}-${release} (= 1), linux-modules-${release} (= 1), kmod\n`;
    const APT_CONFIG = aptOffering(
      debOf({}, `linux-image-${release}`, 'xz', depends),
      debOf({ [`boot/config-${release}`]: 'CONFIG_TMPFS=y\n' }, `linux-base-${release}`),
      debOf({ [`${modules}/${image}`]: fakeImage(release) }, `linux-${binary}-${release}`),
      debOf({ [`${modules}/modules.builtin`]: '' }, `linux-modules-${release}`),
    );
    const env = { ...standIn().env, APT_CONFIG };
    const result = await fetch('debian:9.9', { env });
    expect(result.status, result.stderr).toBe(0);
    expect(fs.readdirSync(join(result.stdout.trim(), '..')).sort()).toEqual(['modules.builtin', image]);
    const { stderr } = await vm(['--kernel', 'debian:9.9', '--', 'true'], { env });
    expect(stderr).toContain('it lacks CONFIG_BLK_DEV_INITRD');
  });

  /** As Ubuntu splits a kernel. */
  const ubuntuPackages = (release: string) => [
    debOf(
      { [`boot/vmlinuz-${release}`]: fakeImage(release) },
      `linux-image-${release}`,
      'zstd',
      `Depends: kmod, linux-modules-${release}\n`,
    ),
    debOf({ [`boot/config-${release}`]: 'CONFIG_TMPFS=y\n' }, `linux-modules-${release}`, 'zstd'),
  ];

  test.each([
    ['6.8', '6.8.0-101-generic'],
    ['6.8.0-31', 'unsigned-6.8.0-31-generic'],
    ['6.8-azure', '6.8.0-1017-azure'],
  ])('ubuntu:%s is linux-image-%s', (series, name) => {
    const names = [
      'generic',
      '6.8.0-45-generic',
      '6.8.0-101-generic',
      'unsigned-6.8.0-101-generic',
      'unsigned-6.8.0-31-generic',
      '6.8.0-1017-azure',
      '6.11.0-9-generic',
    ];
    expect(
      newestPackage(
        series,
        names.map((one) => `linux-image-${one}`),
        'ubuntu',
      ),
    ).toBe(`linux-image-${name}`);
  });

  test("ubuntu:SERIES brings the image's package and that of its modules", async () => {
    const APT_CONFIG = aptOffering(...ubuntuPackages('9.9.0-1-generic'));
    const { stdout } = await fetch('ubuntu:9.9', { env: { EBPFTEST_CACHE: scratch(), APT_CONFIG } });
    expect(fs.readdirSync(join(stdout.trim(), '..')).sort()).toEqual([
      'config-9.9.0-1-generic',
      'vmlinuz-9.9.0-1-generic',
    ]);
  });

  describe("the host's kernel, where only root may read its image", () => {
    const release = execFileSync('uname', ['-r']).toString().trim();

    function fetchHost(user: string[], ...debs: string[]) {
      const boot = scratch();
      fs.writeFileSync(join(boot, `vmlinuz-${release}`), fakeImage(), { mode: 0o600 });
      const script = `mount --bind ${boot} /boot; exec "$@"`;
      const wrap = (command: string[]) => ['unshare', '-m', 'sh', '-c', script, 'sh', ...user, ...command];
      return vm(['--fetch'], {
        wrap,
        env: { EBPFTEST_CACHE: ownedBy(user.length > 0 ? 65534 : 0), APT_CONFIG: aptOffering(...debs) },
      });
    }

    test('is the default for root', async () => {
      expect(await fetchHost([])).toMatchObject({ status: 0, stdout: `/boot/vmlinuz-${release}\n` });
    });

    test('comes from apt for another user', async () => {
      expect(fetched(await fetchHost(asNobody, ...ubuntuPackages(release)))).toEqual(fakeImage(release));
    });

    test('is refused with both reasons where apt lacks it', async () => {
      const { stderr } = await fetchHost(asNobody, ...ubuntuPackages('9.9.0-1-generic'));
      expect(stderr).toMatch(/only root may read .* Name another.* apt sources have no linux-image-/);
    });
  });

  test('an ordinary user gets it from an apt that has never read its sources, and then needs no apt', async () => {
    const name = 'linux-image-9.9.0-1-amd64';
    const APT_CONFIG = aptOffering(debOf({ 'boot/vmlinuz-9.9.0': fakeImage('9.9.0') }, name));

    const EBPFTEST_CACHE = ownedBy(65534);
    const wrap = (command: string[]) => [...asNobody, ...command];
    const first = await fetch('debian:9.9', { wrap, env: { EBPFTEST_CACHE, APT_CONFIG } });
    expect(first).toMatchObject({ status: 0, stderr: expect.stringContaining(`downloading ${name}`) });
    expect(fetched(first)).toEqual(fakeImage('9.9.0'));

    const PATH = `${tools({ 'apt-cache': 'exit 1', 'apt-get': 'exit 1' })}:/usr/bin`;
    const second = await fetch('debian:9.9', { wrap, env: { EBPFTEST_CACHE, PATH } });
    expect(second).toMatchObject({ status: 0, stdout: first.stdout, stderr: '' });
  });
});

describe('an OCI image', () => {
  const layer = (release: string) => tarOf(scratch({ 'boot/vmlinuz': fakeImage(release) }));

  test.each([
    ['registry.example/team/kernel:6.6', 'docker://registry.example/team/kernel:6.6'],
    ['localhost:5000/kernel@sha256:00ff', 'docker://localhost:5000/kernel@sha256:00ff'],
    ['oci-archive:kernel.tar', 'oci-archive:kernel.tar'],
    ['linux-6.1/arch/x86/boot/bzImage', undefined],
    ['./out/kernel:old', undefined],
  ])('%s is %s to skopeo', (name, reference) => {
    expect(imageReference(name)).toBe(reference);
  });

  test('has its layers applied in order, is cached, and follows its tag', async () => {
    const layout = ociLayout(layer('1.0'), layer('2.0'));
    const env = { EBPFTEST_CACHE: scratch() };
    expect(fetched(await fetch(`oci:${layout}:latest`, { env }))).toEqual(fakeImage('2.0'));
    expect(await fetch(layout, { env })).toMatchObject({ status: 0, stderr: '' });
    fs.cpSync(ociLayout(layer('3.0')), layout, { recursive: true });
    expect(fetched(await fetch(`oci:${layout}:latest`, { env }))).toEqual(fakeImage('3.0'));
  });

  test('from a registry that is out of reach is the one of the last run, with a notice', async () => {
    const layout = ociLayout(layer('1.0'));
    const local = `for a; do shift; case $a in docker://*) a=oci:${layout};; esac; set -- "$@" "$a"; done`;
    const EBPFTEST_CACHE = scratch();
    const via = (skopeo: string) =>
      fetch('registry.example/kernel:1', { env: { EBPFTEST_CACHE, PATH: `${tools({ skopeo })}:/usr/bin` } });
    const { stdout } = await via(`${local}; exec /usr/bin/skopeo "$@"`);
    expect(await via('echo no route >&2; exit 1')).toMatchObject({
      status: 0,
      stdout,
      stderr: expect.stringMatching(/of an earlier run.*no route/s),
    });
  });

  test('with an entry that points outside is refused, and nothing of it is kept', async () => {
    const EBPFTEST_CACHE = scratch();
    const result = await fetch(ociLayout(layer('1.0'), rawTar({ name: '../../escaped' })), { env: { EBPFTEST_CACHE } });
    expect(result).toMatchObject({ status: 125, stderr: expect.stringContaining('"../../escaped" points outside') });
    expect(stored(EBPFTEST_CACHE)).toEqual([]);
  });
});
