// Loads each program of Debian's libbpf-tools on its own, runs it on empty input, and lists those that fail.
//
//   npm run build && sudo node scripts/survey-tracers.js [TOOL...]
import { execFileSync } from 'node:child_process';
import { readFileSync, realpathSync } from 'node:fs';
import { basename } from 'node:path';
import { openSpec } from '../dist/index.js';

/** The start of a 64-bit, little-endian ELF file, up to its type, relocatable, and its machine, BPF. */
const HEADER = Buffer.from('7f454c460201010000000000000000000100f700', 'hex');

/** The objects inside the executables, by the tools' names. The section headers come last in each. */
function libbpfTools() {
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

const wanted = process.argv.slice(2);
const counts = { programs: 0, ran: 0, checked: 0 };

/** The sizes that the tools' own loaders set, where the object leaves them out. */
function sizesFor({ maps }) {
  const unsized = maps.filter(({ type, maxEntries }) => maxEntries === 0 && type !== 'perf_event_array');
  return Object.fromEntries(
    unsized.map(({ name, valueSize }) => [name, { maxEntries: 1024, ...(valueSize === 0 && { valueSize: 127 * 8 }) }]),
  );
}

/** Loading all at once is quicker, and gives way to one at a time if any program is refused. */
function loaderOf(spec) {
  const maps = sizesFor(spec);
  try {
    const whole = spec.load({ maps });
    return { load: () => whole, close: whole.close };
  } catch {
    const opened = [];
    return {
      load: (name) => opened[opened.push(spec.load({ programs: [name], maps })) - 1],
      close: () => opened.forEach((collection) => collection.close()),
    };
  }
}

for (const [tool, bytes] of libbpfTools()) {
  if (wanted.length > 0 && !wanted.includes(tool)) continue;
  const spec = openSpec(bytes);
  const { load, close } = loaderOf(spec);
  for (const { name, section } of spec.programs) {
    counts.programs++;
    try {
      const program = load(name).programs[name];
      program.run();
      counts.ran++;
      if (!program.unchecked) counts.checked++;
    } catch (error) {
      const lines = error.message.split(/\n+The (?:kernel refused|verifier's log)/)[0].split('\n');
      console.log(`${tool} ${name} (${section})\n    ${lines.filter(Boolean).slice(0, 4).join('\n    ')}`);
    }
  }
  close();
}

const share = (100 * counts.ran) / counts.programs;
console.log(`\n${counts.ran} of ${counts.programs} programs load and run (${share.toFixed(1)}%).`);
console.log(`${counts.checked} of those were also verified as their own type.`);
process.exitCode = share > 80 ? 0 : 1;
