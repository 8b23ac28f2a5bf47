/** Builds and finds the VM's small C programs. */
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, readFileSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { VmError, quoted } from './errors.js';
import { keyOf, obtain, stamp } from './store.js';

const STATIC = ['-static', '-fno-pie'];
const PROGRAMS = { init: STATIC, 'keep-atime': ['-shared', '-fPIC'], 'exec-child': STATIC };
const FLAGS = '-Os -Wall -nostdlib -ffreestanding -fno-stack-protector -s'.split(' ');

/** Where the build puts the sources of our C programs, and under that a folder of binaries. */
export const NATIVE_FOLDER = fileURLToPath(new URL('../../dist/vm/native', import.meta.url));

export function compileNative(into: string): void {
  const compiler = process.env.CC || 'cc';
  for (const [name, flags] of Object.entries(PROGRAMS)) {
    const args = [...FLAGS, ...flags, '-o', join(into, name), join(NATIVE_FOLDER, `${name}.c`)];
    const { status, stderr, error } = spawnSync(compiler, args, { encoding: 'utf8' });
    if (status === 0) continue;
    throw new VmError(
      `Cannot build the VM's ${name} program for ${process.arch} with ${compiler}. ` +
        `Install the packages gcc and linux-libc-dev.${quoted(error?.message ?? stderr)}`,
    );
  }
}

async function binaries(): Promise<string> {
  const shipped = join(NATIVE_FOLDER, process.arch);
  const execChild = statSync(join(shipped, 'exec-child'), { throwIfNoEntry: false });
  if (execChild && execChild.mode & 0o100) return shipped;
  if (execChild) {
    // A zip file or a CI artefact has lost the permissions.
    return obtain(keyOf('native', stamp(join(shipped, 'exec-child'))), async (folder) => {
      cpSync(shipped, folder, { recursive: true });
      chmodSync(join(folder, 'exec-child'), 0o755);
    });
  }
  const sources = readdirSync(NATIVE_FOLDER).filter((name) => /\.[ch]$/.test(name));
  const texts = sources.map((name) => readFileSync(join(NATIVE_FOLDER, name), 'utf8'));
  return obtain(keyOf('native', process.arch, ...texts), async (folder) => compileNative(folder));
}

/** The path of one of our programs. It is compiled only on an architecture that the package has no binary for. */
export async function nativeProgram(name: keyof typeof PROGRAMS): Promise<string> {
  return join(await binaries(), name);
}
