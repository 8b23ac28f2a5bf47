import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { CSource } from '../../src/compile/c-source.js';
import { openSpec } from '../../src/index.js';
import type { CompileOptions } from '../../src/index.js';
import { root, scratch } from './scratch.js';

/** The path of a C file in bpf/. */
export const fixture = (name: string) => join(root, 'bpf', `${name}.bpf.c`);

/** The object that a user's own build would make of a C file. */
export const objectOf = (path: string, options: CompileOptions = {}) => new CSource(path, options).object().bytes;

const PRELUDE = '#include <stdbool.h>\n#include <linux/bpf.h>\n#include <bpf/bpf_helpers.h>\n';

/** Writes a few lines of C, after the usual three includes, to a file named inline.bpf.c. */
export const cFile = (code: string) => join(scratch({ 'inline.bpf.c': PRELUDE + code }), 'inline.bpf.c');

export const GPL = 'char LICENSE[] SEC("license") = "GPL";\n';

/** For `describe.each`: the two ways to open a C file. */
export const bothWays = (path: string) => [
  { from: 'source', open: () => openSpec(path) },
  { from: 'an object', open: () => openSpec(objectOf(path)) },
];

/** An object from Debian's libxdp1. */
export function debianObject(name: string) {
  const files = execFileSync('dpkg', ['-L', 'libxdp1']).toString().split('\n');
  return files.find((file) => file.endsWith(`/${name}.o`))!;
}

export const hex = (text: string) => new Uint8Array(Buffer.from(text.replace(/\s/g, ''), 'hex'));

/** UDP from 10.0.0.1:1234 to 10.0.0.2:53, with no payload and zero checksums: 42 bytes. */
export const dnsQuery = () =>
  hex('020000000002 020000000001 0800  4500001c 00000000 40110000 0a000001 0a000002  04d20035 00080000');

/** For a test that means to leave expectations unmet. */
export function forgive(collection: { verify(): void }) {
  try {
    collection.verify();
  } catch {
    // That was the point.
  }
}
