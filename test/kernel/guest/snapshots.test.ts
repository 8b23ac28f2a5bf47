/** Which snapshots are used, made again and removed. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { guestSettings } from '../../../src/kernel/guest/settings.js';
import { chooseSnapshot, notedSnapshot, partsStamp } from '../../../src/kernel/guest/snapshots.js';
import { qemuProgram } from '../../../src/vm/qemu.js';
import { storeFolder } from '../../../src/vm/store.js';
import { cleanEnv, project, scratch } from '../../support/scratch.js';
import { stockImage, tools } from '../../vm/support.js';

afterEach(() => void vi.unstubAllEnvs());

const namesIn = (store: string, prefix: string) => fs.readdirSync(store).filter((name) => name.startsWith(prefix));

describe('in the store', () => {
  const DAY = 86_400;

  function emptyStore() {
    vi.stubEnv('EBPFTEST_CACHE', scratch());
    vi.stubEnv('EBPFTEST_KERNEL', 'debian:0.0');
    return { store: storeFolder(), settings: guestSettings()!, image: join(scratch({ image: 'one' }), 'image') };
  }

  /** Files in the form of a snapshot, chosen for these settings. */
  function choose({ store, settings, image }: ReturnType<typeof emptyStore>, key: string, until?: number) {
    const folder = join(store, key);
    fs.mkdirSync(folder, 0o700);
    for (const part of ['memory', 'state']) fs.writeFileSync(join(folder, part), part, { mode: 0o600 });
    const manifest = {
      key,
      hardware: { accelerator: 'tcg', cpus: 2, memoryMiB: 1024 } as const,
      bootId: key,
      parts: partsStamp(folder),
    };
    fs.writeFileSync(join(folder, 'manifest.json'), JSON.stringify(manifest), { mode: 0o600 });
    chooseSnapshot(settings, { ...manifest, folder, execChild: '' }, { files: [image], until });
    return folder;
  }

  test.each<[string, (folder: string, image: string) => void]>([
    ['whose kernel has changed', (_, image) => fs.writeFileSync(image, 'other')],
    ['whose memory is cut short', (folder) => fs.truncateSync(join(folder, 'memory'), 1)],
    ['whose state is gone', (folder) => fs.rmSync(join(folder, 'state'))],
    ['whose manifest is cut short', (folder) => fs.truncateSync(join(folder, 'manifest.json'), 9)],
    [
      'with the memory of another',
      (folder, image) => fs.renameSync(join(scratch({ other: image }), 'other'), join(folder, 'memory')),
    ],
    ['whose memory others can write', (folder) => fs.chmodSync(join(folder, 'memory'), 0o666)],
    ['whose folder a group can write', (folder) => fs.chmodSync(folder, 0o770)],
    ['whose state belongs to another user', (folder) => fs.chownSync(join(folder, 'state'), 65534, 65534)],
  ])('a snapshot %s is not used', (_, spoil) => {
    const site = emptyStore();
    const folder = choose(site, 'snapshot-a');
    expect(notedSnapshot(site.settings, Date.now())?.folder).toBe(folder);
    spoil(folder, site.image);
    expect(notedSnapshot(site.settings, Date.now())).toBeUndefined();
  });

  test('other hardware does not get it', () => {
    const site = emptyStore();
    choose(site, 'snapshot-a');
    expect(notedSnapshot({ ...site.settings, cpus: 4 }, Date.now())).toBeUndefined();
  });

  test("an image's tag is looked up again after a time", () => {
    const site = emptyStore();
    choose(site, 'snapshot-a', 1000);
    expect([999, 1000].map((now) => notedSnapshot(site.settings, now)?.key)).toEqual(['snapshot-a', undefined]);
  });

  test('a new snapshot takes the place of the last for the same settings', () => {
    const site = emptyStore();
    for (const key of ['snapshot-a', 'snapshot-b']) choose(site, key);
    expect(namesIn(site.store, 'snapshot-')).toEqual(['snapshot-b']);
  });

  test.each([
    { others: 3, days: 15, kept: 1 },
    { others: 3, days: 13, kept: 4 },
    { others: 12, days: 1, kept: 8 },
    { others: 12, days: 0, kept: 13 },
  ])('a new one and $others last used $days days ago leave $kept', ({ others, days, kept }) => {
    const site = emptyStore();
    const used = Date.now() / 1000 - days * DAY;
    for (let i = 0; i < others; i++) fs.utimesSync(fs.mkdtempSync(join(site.store, 'snapshot-')), used, used);
    choose(site, 'snapshot-new');
    expect(namesIn(site.store, 'snapshot-')).toHaveLength(kept);
  });
});

describe('from an empty cache', () => {
  /** KVM is refused, unless $HAS_KVM is set: then an emulated guest stands in for it. */
  const qemu = () => `case "$*" in *"-accel kvm"*)
      [ -n "$HAS_KVM" ] || { echo 'qemu: failed to initialize kvm: Invalid argument' >&2; exit 1; }
      for a; do shift; case $a in kvm) a=tcg,thread=single;; host) a=max,-la57,-erms,-fsrm;; esac; set -- "$@" "$a"; done;;
    esac
    exec ${qemuProgram()} "$@"`;
  const MAIN = `
    import { btfModules } from './node_modules/ebpftest/dist/kernel/kernel-btf.js';
    import { isEmulated, kernelInfo } from './node_modules/ebpftest/dist/kernel/system.js';
    console.log(JSON.stringify({ ...kernelInfo(), emulated: isEmulated(), dummy: btfModules().includes('dummy') }));`;
  let cwd: string, settings: Record<string, string>, store: string;

  beforeAll(() => {
    cwd = project({ 'main.js': MAIN });
    const EBPFTEST_CACHE = scratch();
    store = join(EBPFTEST_CACHE, 'vm');
    const PATH = `${tools({ 'qemu-system-x86_64': qemu() })}:${process.env.PATH}`;
    settings = { EBPFTEST_CACHE, PATH, EBPFTEST_KERNEL: stockImage('6.1'), EBPFTEST_KERNEL_MEMORY: '256M' };
  });

  function start(env: Record<string, string> = {}) {
    const child = spawn(process.execPath, ['main.js'], { cwd, env: cleanEnv({ ...settings, ...env }) });
    const done = Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]);
    return { child, done: done.then(([stdout, stderr]) => ({ info: stdout && JSON.parse(stdout), stderr })) };
  }

  test('a worker that is killed during the boot leaves no files', async () => {
    const { child, done } = start();
    const booting = () => namesIn(store, 'partial-').some((name) => fs.existsSync(join(store, name, 'result/memory')));
    await expect.poll(booting, { timeout: 120_000 }).toBe(true);
    child.kill('SIGKILL');
    await done;
    expect([...namesIn(store, 'partial-'), ...namesIn(store, 'snapshot-')]).toEqual([]);
  });

  test('workers that start together boot once, under emulation where KVM fails', async () => {
    const results = await Promise.all([start().done, start().done, start().done]);
    const expected = {
      release: expect.stringMatching(/^6\.1\./),
      arch: process.arch,
      cpus: 2,
      local: false,
      emulated: true,
      dummy: false,
    };
    expect(results.map(({ info }) => info)).toEqual([expected, expected, expected]);
    const notices = results.map(({ stderr }) => stderr).join('');
    expect(notices.match(/booting .* under emulation/g)).toHaveLength(1);
    expect(notices).toContain('KVM does not work here');
  });

  test('a snapshot that looks whole and cannot be restored is made again', async () => {
    const folder = join(store, namesIn(store, 'snapshot-')[0]!);
    const manifest = JSON.parse(fs.readFileSync(join(folder, 'manifest.json'), 'utf8'));
    fs.truncateSync(join(folder, 'state'), 5000);
    fs.writeFileSync(join(folder, 'manifest.json'), JSON.stringify({ ...manifest, parts: partsStamp(folder) }));
    expect(await start().done).toMatchObject({ info: { local: false }, stderr: expect.stringContaining('booting') });
  });

  test('KVM is used where it works, with the CPUs and modules that are named', async () => {
    const env = {
      HAS_KVM: '1',
      EBPFTEST_KERNEL_ACCEL: 'kvm',
      EBPFTEST_KERNEL_CPUS: '1',
      EBPFTEST_KERNEL_MODULES: 'dummy',
    };
    expect((await start(env).done).info).toMatchObject({ emulated: false, cpus: 1, dummy: true });
  });

  test.each([
    [{ EBPFTEST_KERNEL_ACCEL: 'kvm', EBPFTEST_KERNEL_CPUS: '3' }, /Cannot use KVM: .*EBPFTEST_KERNEL_ACCEL=tcg/],
    [{ EBPFTEST_KERNEL_MODULES: 'no_such' }, /it has no module no_such/],
    [{ EBPFTEST_KERNEL_MEMORY: '1M' }, /EBPFTEST_KERNEL_MEMORY.* takes a size of at least 128M/],
    [{ EBPFTEST_KERNEL: 'main.js' }, /main.js is no Linux kernel image/],
  ])('%o is refused', async (env, message) => {
    expect((await start(env).done).stderr).toMatch(message);
  });
});
