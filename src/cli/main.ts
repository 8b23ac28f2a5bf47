#!/usr/bin/env node
/** The `ebpftest` program: picks the command, and turns its outcome into an exit status. */
import { suggestion } from '../support/names.js';
import { type Command, UsageError, table } from './command.js';
import { ownManifest } from './manifest.js';

interface Row {
  name: string;
  summary: string;
  /** A command's code is loaded only when it runs. */
  load(): Promise<Command>;
  /** The exit status for wrong arguments or a fault of ours, where it is not 2. */
  ownFailure?: number;
}

const COMMANDS: Row[] = [
  { name: 'init', summary: 'make a folder of C ready to test', load: () => import('./init.js') },
  {
    name: 'doctor',
    summary: 'what works on this machine, and how to mend the rest',
    load: () => import('./doctor.js'),
  },
  {
    name: 'types',
    summary: 'write the declaration file beside each C file or object',
    load: () => import('./types.js'),
  },
  {
    name: 'vm',
    summary: 'run a command as root in a VM, on any kernel',
    load: () => import('./vm.js'),
    ownFailure: 125,
  },
];

const HELP = `Usage: ebpftest COMMAND [--help]

${table(COMMANDS.map(({ name, summary }) => ['', name, summary]))}`;

const asksForHelp = (word: string | undefined): boolean => word === '--help' || word === '-h';

function print(text: string, status: number): number {
  (status === 0 ? process.stdout : process.stderr).write(text);
  return status;
}

async function main([name, ...args]: string[]): Promise<number> {
  if (name === undefined) return print(HELP, 2);
  if (asksForHelp(name) || name === 'help') return print(HELP, 0);
  if (name === '--version') return print(`${ownManifest().version}\n`, 0);
  const row = COMMANDS.find((command) => command.name === name);
  const names = COMMANDS.map((command) => command.name);
  if (!row) return print(`ebpftest: There is no command ${name}. ${suggestion(name, names)}\n`, 2);

  try {
    const command = await row.load();
    const own = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;
    return own.some(asksForHelp) ? print(command.help, 0) : await command.main(args);
  } catch (error) {
    const text =
      error instanceof UsageError ? `${error.message}\nSee ebpftest ${name} --help.` : (error as Error).stack;
    return print(`ebpftest: ${text}\n`, row.ownFailure ?? 2);
  }
}

// A reader that has gone, as after `| head`, is no reason to crash.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
process.exitCode = await main(process.argv.slice(2));
