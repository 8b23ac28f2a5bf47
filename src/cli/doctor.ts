/** The command `ebpftest doctor`. */
import { isLocalKernel } from '../kernel/system.js';
import { CHECKS, type Finding } from './checks.js';
import { UsageError, parseOptions, table } from './command.js';

export const help = `Usage: ebpftest doctor

Reports what works on this machine, and how to mend the rest.
With EBPFTEST_KERNEL set, it boots that kernel.
The exit status is 0 when tests can run, on the host or in a VM, and otherwise 1.
`;

async function examine(check: () => Finding | Promise<Finding>): Promise<Finding> {
  try {
    return await check();
  } catch (error) {
    return { state: 'missing', text: (error as Error).message };
  }
}

export async function main(args: string[]): Promise<number> {
  if (parseOptions(args, {}).positionals.length > 0) throw new UsageError('doctor takes no arguments.');
  const rows: string[][] = [];
  const lacking = new Set<string>();
  for (const [name, check] of Object.entries(CHECKS)) {
    const { state, text, remedy = '' } = await examine(check);
    const [first = '', ...more] = `${text}\n${remedy}`.split('\n').filter(Boolean);
    rows.push([name, state, first], ...more.map((line) => ['', '', line]));
    if (state === 'missing') lacking.add(name);
  }

  const has = (...names: (keyof typeof CHECKS)[]): boolean => names.every((name) => !lacking.has(name));
  const places = isLocalKernel()
    ? [has('libbpf', 'privileges') && 'on this kernel', has('libbpf', 'qemu', 'kmod') && 'in a VM']
    : [has('privileges') && 'in a VM'];
  const where = has('Node', 'vitest') ? places.filter(Boolean).join(' and ') : '';
  process.stdout.write(`${table(rows)}\n${where ? `Tests can run ${where}.` : 'Tests cannot run here yet.'}\n`);
  return where ? 0 : 1;
}
