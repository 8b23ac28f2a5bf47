import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { cleanEnv, root, scratch } from '../support/scratch.js';

let copy: string | undefined;

/** The command as last built, in a place where any user can read it. */
export function cli() {
  if (!copy) {
    copy = scratch();
    for (const name of ['dist', 'package.json']) fs.cpSync(join(root, name), join(copy, name), { recursive: true });
    fs.symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'));
  }
  return [process.execPath, join(copy, 'dist/cli/main.js')];
}

export function ownedBy(uid: number, folder = scratch()) {
  execFileSync('chown', ['-R', `${uid}:${uid}`, folder]);
  return folder;
}

export interface Options {
  cwd?: string;
  env?: Record<string, string | undefined>;
  /** With `null`, standard input stays open. */
  input?: string | Buffer | null;
  /** Turns our command line into the one to run. */
  wrap?: (command: string[]) => string[];
}

/** Starts `ebpftest vm`. `done` also checks that it left no process and no temporary file. */
export function start(args: string[], { cwd = scratch(), env, input = '', wrap = (same) => same }: Options = {}) {
  const mark = randomUUID();
  const temporary = scratch();
  fs.chmodSync(temporary, 0o1777);
  const [program, ...rest] = wrap([...cli(), 'vm', ...args]);
  const child = spawn(program, rest, { cwd, env: cleanEnv({ TMPDIR: temporary, RUN_MARK: mark, ...env }) });
  onTestFinished(() => void child.kill('SIGKILL'));
  child.stdin.on('error', () => {});
  if (input !== null) child.stdin.end(input);

  const [out, err]: Buffer[][] = [[], []];
  child.stdout.on('data', (bytes) => out.push(bytes));
  child.stderr.on('data', (bytes) => err.push(bytes));

  const processes = () =>
    fs.readdirSync('/proc').flatMap((pid) => {
      try {
        if (!/^\d+$/.test(pid) || !fs.readFileSync(`/proc/${pid}/environ`, 'latin1').includes(mark)) return [];
        return [{ pid: Number(pid), command: fs.readFileSync(`/proc/${pid}/cmdline`, 'utf8') }];
      } catch {
        return [];
      }
    });

  const done = new Promise<number | null>((resolve) => child.on('close', resolve)).then(async (status) => {
    await expect.poll(processes, { timeout: 10_000 }).toEqual([]);
    expect(fs.readdirSync(temporary)).toEqual([]);
    const bytes = Buffer.concat(out);
    return { status, bytes, stdout: bytes.toString(), stderr: Buffer.concat(err).toString() };
  });
  const printed = (text: string) =>
    expect.poll(() => Buffer.concat([...out, ...err]).toString(), { timeout: 200_000 }).toContain(text);
  return { child, done, printed, processes };
}

export const vm = (args: string[], options?: Options) => start(args, options).done;

/** A file with the header of an x86 kernel, as Documentation/arch/x86/boot.rst gives it, and no code. */
export function fakeImage(release = '6.0.0-fake') {
  const image = Buffer.alloc(4096);
  image[0x1f1] = 1;
  image.writeUInt32LE((4096 - 1024) / 16, 0x1f4);
  image.write('HdrS', 0x202);
  image.writeUInt16LE(0x100, 0x20e);
  image.write(`${release} (builder) #1`, 0x300);
  return image;
}

/** A folder of scripts, to go first on the PATH. */
export function tools(scripts: Record<string, string>) {
  const folder = scratch();
  for (const [name, body] of Object.entries(scripts)) {
    fs.writeFileSync(join(folder, name), `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  }
  return folder;
}

/** An environment with stand-in-qemu.js as qemu and a cache of its own, and the command lines that it was given. */
export function standIn(settings: Record<string, string> = {}, scripts: Record<string, string> = {}) {
  const log = join(scratch({ log: '' }), 'log');
  const qemu = `exec "${process.execPath}" "${root}/test/vm/stand-in-qemu.js" "$@"`;
  const PATH = `${tools({ 'qemu-system-x86_64': qemu, ...scripts })}:${process.env.PATH}`;
  const calls = (): string[][] => JSON.parse(`[${fs.readFileSync(log, 'utf8').trim().replaceAll('\n', ',')}]`);
  return { env: { PATH, STAND_IN_LOG: log, EBPFTEST_CACHE: scratch(), ...settings }, calls };
}

/** The image of one of Debian's kernels, which scripts/setup.sh has fetched. */
export function stockImage(series: string) {
  const [node, ...args] = cli();
  return execFileSync(node, [...args, 'vm', '--fetch', '--kernel', `debian:${series}`], { encoding: 'utf8' }).trim();
}

/** A folder in vimto's layout with a stock kernel, a few of its modules, and no index of them. */
export function smallKernel(series: string) {
  const image = stockImage(series);
  const release = basename(image).replace('vmlinuz-', '');
  const modules = join(image, '../../lib/modules', release);
  const wanted = /\/(virtio_pci|virtio_console|virtiofs|overlay|9p|9pnet_virtio|dummy)\.ko[.\w]*:/;
  const lines = fs.readFileSync(join(modules, 'modules.dep'), 'utf8').split('\n');
  const files = lines.filter((line) => wanted.test(line)).flatMap((line) => line.split(/:? |:$/).filter(Boolean));
  const folder = scratch({ 'boot/vmlinuz': fs.readFileSync(image) });
  for (const file of [...files, 'modules.builtin', 'modules.order']) {
    const to = join(folder, 'usr/lib/modules', release, file);
    fs.mkdirSync(dirname(to), { recursive: true });
    fs.copyFileSync(join(modules, file), to);
  }
  fs.symlinkSync('/usr/lib', join(folder, 'lib'));
  return { folder, release };
}
