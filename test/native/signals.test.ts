import { expect, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { fixture } from '../support/bpf.js';
import { project, root, shell } from '../support/scratch.js';

skipIfIncapable();

// In a process of its own, since a worker thread cannot handle signals.
const SCRIPT = `import { spawn } from 'node:child_process';
  import { once } from 'node:events';
  import { openSpec } from 'ebpftest';
  import { capability } from ${JSON.stringify(`${root}/dist/kernel/capability.js`)};
  const { programs, variables } = openSpec(${JSON.stringify(fixture('kinds'))}).load({ programs: ['relabel'] });
  let signals = 0, incapable = 0;
  process.on('SIGUSR2', () => signals++);
  const loop = 'echo; i=0; while [ $i -lt 3000 ] && kill -USR2 $PPID; do i=$((i+1)); sleep 0.001; done';
  const sender = spawn('sh', ['-c', loop], { stdio: ['ignore', 'pipe', 'ignore'] });
  await once(sender.stdout, 'data');
  let rounds = 0;
  for (; signals < 50 && sender.exitCode === null; rounds++) {
    programs.relabel.run({ repeat: 200_000 });
    if (!capability().capable) incapable++;
    await new Promise(setImmediate);
  }
  sender.kill();
  console.log(JSON.stringify({ signals, incapable, runsPerRound: variables.runs.get() / rounds }));`;

test('signals neither cut a repeated run short, nor double it, nor fool the gate', () => {
  const { stdout, stderr } = shell(['node', 'main.js'], { cwd: project({ 'main.js': SCRIPT }) });
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual({
    signals: expect.toSatisfy((count) => count >= 50),
    incapable: 0,
    runsPerRound: 200_000,
  });
});
