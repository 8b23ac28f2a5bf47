// Runs in a guest: the tracer attached for real, and then on the same input, made up. Prints both outcomes.
import { execFileSync } from 'node:child_process';
import { VerifierError, kernelStruct, openSpec, userMemory } from 'ebpftest';

const real = JSON.parse(execFileSync('./attach', [process.argv[2]], { stdio: ['ignore', 'pipe', 'inherit'] }));

const { programs, maps, mocks } = openSpec('tracer.o').load({
  variables: { traced: real.pid },
  mock: ['bpf_get_current_pid_tgid', 'bpf_get_current_comm'],
});
mocks.bpf_get_current_pid_tgid.mockReturnValue(BigInt(real.pid) << 32n);
mocks.bpf_get_current_comm.mockImplementation((name) => (name.set(Buffer.from('attach\0'.padEnd(16, '\0'))), 0));

const file = kernelStruct('file', {
  f_inode: { i_ino: real.inode, i_mode: 0o100640 },
  f_path: { dentry: { d_name: { name: 'notes.txt' } } },
});
const text = userMemory('hello');
programs.on_open.run({ args: [-100, userMemory('notes.txt'), 0o101, 0o640] });
programs.on_pwrite.run({ args: [3, text, 5, 1000] });
for (const name of ['on_write', 'enter_write']) programs[name].run({ args: [file, text, 5] });
programs.leave_write.run({ args: [file, text, 5], ret: 5 });
programs.after_write.run({ ret: 5 });

const madeUp = {
  events: maps.events.read().map((bytes) => Buffer.from(bytes).toString('hex')),
  totals: Object.fromEntries(maps.totals.entries().map(([inode, total]) => [inode, Number(total)])),
};

const refused = openSpec('refused.o');
const refusals = refused.programs.map(({ name }) => {
  try {
    return refused.load({ programs: [name] }).programs[name].unchecked ?? 'accepted';
  } catch (error) {
    if (!(error instanceof VerifierError)) throw error;
    return error.message.split('\n')[0];
  }
});

execFileSync('modprobe', ['overlay']);
const ofModule = String(kernelStruct('ovl_fs', { numlayer: 2 }));
const unchecked = Object.values(programs).flatMap((program) => program.unchecked ?? []);
console.log(JSON.stringify({ real, madeUp, unchecked, refusals, ofModule }));
