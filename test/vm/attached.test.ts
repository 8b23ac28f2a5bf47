// The only place where programs are attached: in a guest, by a C program that has nothing of ebpftest in it.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { objectOf } from '../support/bpf.js';
import { project, root } from '../support/scratch.js';
import { vm } from './support.js';

const own = (name: string) => join(root, 'test/vm/attached', name);
const probeOf = (event: string) => Buffer.from(event, 'hex').toString('latin1').split('\0')[0];

test.each(['6.1', '6.12'])('on Linux %s, a made-up run reports what an attached program does', async (series) => {
  const cwd = project({
    'tracer.o': objectOf(own('tracer.bpf.c')),
    'refused.o': objectOf(own('refused.bpf.c')),
    'both.js': readFileSync(own('both.js')),
  });
  execFileSync('cc', ['-o', join(cwd, 'attach'), own('attach.c'), '-lbpf']);
  const host = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();

  const command = [process.execPath, 'both.js', host];
  const { status, stdout, stderr } = await vm(['--accel', 'tcg', '--kernel', `debian:${series}`, '--', ...command], {
    cwd,
  });
  expect(status, stderr).toBe(0);
  const { real, madeUp, unchecked, refusals, ofModule } = JSON.parse(stdout);

  // The kernel does not say in which order two probes of one function run.
  const probes = ['fentry', 'fexit', 'kprobe', 'kretprobe', 'ksyscall', 'tracepoint'];
  expect(real.events.map(probeOf).sort()).toEqual(probes);
  expect(madeUp.events.toSorted()).toEqual(real.events.toSorted());
  expect(real.totals).toEqual({ 0: 0o640 + 1000 + 5, [real.inode]: 5 + 0o100640 + 5 });
  expect(madeUp.totals).toEqual(real.totals);

  expect(unchecked).toEqual([]);
  expect(refusals).toEqual([
    expect.stringMatching(/refused\.bpf\.c:11: .*doesn't have \d-th argument/),
    expect.stringMatching(/refused\.bpf\.c:17: access beyond struct file/),
  ]);
  expect(ofModule).toBe('kernelStruct("ovl_fs")');
});
