import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, shell } from '../support/scratch.js';

const ebpftest = (...args: string[]) => shell([process.execPath, join(root, 'dist/cli/main.js'), ...args]);

test.each([
  { args: ['--help'], status: 0, output: /doctor .*\n.* vm /s },
  { args: [], status: 2, output: /^Usage: ebpftest COMMAND/ },
  { args: ['docter'], status: 2, output: /There is no command docter. Did you mean doctor\?/ },
  { args: ['vm', '--help'], status: 0, output: /^Usage: ebpftest vm/ },
  { args: ['doctor', 'now'], status: 2, output: /takes no arguments.\nSee ebpftest doctor --help/ },
])('$args gives status $status', ({ args, status, output }) => {
  expect(ebpftest(...args)).toMatchObject({ status, output: expect.stringMatching(output) });
});

test("--version prints the package's", () => {
  expect(ebpftest('--version').stdout).toBe(
    `${JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')).version}\n`,
  );
});

test('the manual has every option of vm', () => {
  const manual = readFileSync(join(root, 'docs/vm-command.md'), 'utf8');
  const inHelp = ebpftest('vm', '--help').stdout.match(/(?<=^ {2})--\w+/gm);
  expect(manual.match(/(?<=^\| `)--\w+(?=[ `].*\|.*\|.*\|)/gm)?.slice(0, inHelp!.length)).toEqual(inHelp);
});
