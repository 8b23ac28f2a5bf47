/** BPF objects to test on: our fixtures, and real programs from Debian's packages. */
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { CSource } from '../../src/compile/c-source.js';
import { findClang } from '../../src/compile/clang/driver.js';
import type { CompileOptions } from '../../src/compile/clang/driver.js';
import { root, scratch } from './scratch.js';

/** The versions that we promise, as far as this release has them. */
const versioned = ['clang-14', 'clang-19', 'clang-22'].filter((name) => findClang(name));
export const clangs = versioned.length > 0 ? versioned : ['clang'];

export const PRELUDE = '#include <linux/bpf.h>\n#include <stdbool.h>\n#include <bpf/bpf_helpers.h>\n';
export const EVERYTHING = join(root, 'test/object/everything.bpf.c');

export const compileFile = (path: string, options: CompileOptions = {}) => new CSource(path, options).object().bytes;
export const compileText = (text: string, options?: CompileOptions) =>
  compileFile(join(scratch({ 'x.bpf.c': PRELUDE + text }), 'x.bpf.c'), options);

/** The object that a libbpf skeleton has put into a program. Its table of sections comes last. */
export function embeddedIn(tool: string) {
  // Debian 13 adds a suffix.
  const file = readFileSync([`/usr/sbin/${tool}-libbpf`].find(existsSync) ?? `/usr/sbin/${tool}`);
  const start = file.indexOf(Buffer.from('7f454c460201010000000000000000000100f700', 'hex'));
  return file.subarray(start, start + file.readUInt32LE(start + 40) + file.readUInt16LE(start + 60) * 64);
}

const libxdp = readdirSync('/usr/lib')
  .map((name) => `/usr/lib/${name}/bpf`)
  .find((folder) => existsSync(`${folder}/xdp-dispatcher.o`));
if (!libxdp) throw new Error('The package libxdp1 is missing. Run scripts/setup.sh.');

const sample = (name: string, bytes: () => Uint8Array) => ({ name, bytes });
const filesIn = (folder: string, ending: string) => readdirSync(folder).filter((name) => name.endsWith(ending));

export const samples = [
  ...clangs.map((clang) => sample(`everything.bpf.c by ${clang}`, () => compileFile(EVERYTHING, { clang }))),
  ...filesIn(join(root, 'bpf'), '.bpf.c').map((name) => sample(name, () => compileFile(join(root, 'bpf', name)))),
  ...filesIn(libxdp, '.o').map((name) => sample(name, () => readFileSync(join(libxdp, name)))),
  ...['bindsnoop', 'biosnoop', 'execsnoop', 'runqlat', 'tcpconnect'].map((tool) =>
    sample(tool, () => embeddedIn(tool)),
  ),
];
