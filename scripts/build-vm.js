// Builds the small C programs that `ebpftest vm` ships. It runs after tsc.
import { cpSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { NATIVE_FOLDER, compileNative } from '../dist/vm/native.js';

cpSync(new URL('../src/vm/native', import.meta.url), NATIVE_FOLDER, { recursive: true });
if (process.platform === 'linux') {
  const binaries = join(NATIVE_FOLDER, process.arch);
  mkdirSync(binaries, { recursive: true });
  compileNative(binaries);
}
