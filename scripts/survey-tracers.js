// Loads each program of Debian's libbpf-tools on its own, runs it on empty input, and lists those that fail.
//
//   npm run build && sudo node scripts/survey-tracers.js [TOOL...]
import { openSpec } from '../dist/index.js';
import { libbpfTools } from './libbpf-tools.js';

const wanted = process.argv.slice(2);
const counts = { programs: 0, ran: 0, checked: 0 };

/** Loading all at once is quicker, and gives way to one at a time if any program is refused. */
function loaderOf(spec) {
  try {
    const whole = spec.load();
    return { load: () => whole, close: whole.close };
  } catch {
    const opened = [];
    return {
      load: (name) => opened[opened.push(spec.load({ programs: [name] })) - 1],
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
