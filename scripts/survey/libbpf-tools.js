// The BPF objects inside Debian's libbpf-tools.
import { execFileSync } from 'node:child_process';
import { readFileSync, realpathSync } from 'node:fs';
import { basename } from 'node:path';

/** The start of a 64-bit, little-endian ELF file, up to its type, relocatable, and its machine, BPF. */
const HEADER = Buffer.from('7f454c460201010000000000000000000100f700', 'hex');

/** By the tools' names. The section headers come last in each object. */
export function libbpfTools() {
  const files = execFileSync('dpkg', ['-L', 'libbpf-tools'], { encoding: 'utf8' }).split('\n');
  const tools = new Map();
  for (const path of new Set(files.filter((file) => /bin\/./.test(file)).map((file) => realpathSync(file)))) {
    const bytes = readFileSync(path);
    const start = bytes.indexOf(HEADER);
    if (start < 0) continue;
    const size =
      Number(bytes.readBigUInt64LE(start + 40)) + bytes.readUInt16LE(start + 58) * bytes.readUInt16LE(start + 60);
    tools.set(basename(path).replace(/-libbpf$/, ''), bytes.subarray(start, start + size));
  }
  return tools;
}
