// Runs programs that would act on their machine, and prints what came of it. It is started in a network namespace of its
// own, and is the only process that they could signal.
import { fstatSync, openSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { openSpec } from 'ebpftest';

const sent = () => Number(/lo:(?: +\d+){9} +(\d+)/.exec(readFileSync('/proc/self/net/dev', 'utf8'))[1]);
const spec = openSpec(new URL('./host-effects.bpf.c', import.meta.url));
const toLoopback = { ctx: { mark: 1 } };
const outcomes = {};

function attempt(name, options, action) {
  const collection = spec.load(options);
  const before = sent();
  outcomes[name] = { retval: action(collection.programs).retval, sent: sent() - before };
  collection.close();
}

const mirror = { programs: ['mirror'] };
attempt('run', mirror, (programs) => programs.mirror.run(toLoopback));
attempt('spy', { ...mirror, spy: ['bpf_clone_redirect'] }, (programs) => programs.mirror.run(toLoopback));
attempt('benchmark', mirror, (programs) => programs.mirror.benchmark({ ...toLoopback, runs: 4 }));
attempt('lwt', { programs: ['mirror_routed'] }, (programs) => programs.mirror_routed.run());
attempt('no device', mirror, (programs) => programs.mirror.run({ ctx: { mark: 9999 } }));
attempt('bad flags', mirror, (programs) => programs.mirror.run({ ctx: { mark: 1, priority: 64 } }));

const fd = openSync('/dev/null');
const LINK_CREATE = 28;
attempt('close', { programs: ['close_any'] }, (programs) => programs.close_any.run({ ctx: { value: fd } }));
fstatSync(fd);
attempt('own close', { programs: ['open_and_close'] }, (programs) => programs.open_and_close.run());
attempt('attach', { programs: ['command'] }, (programs) => programs.command.run({ ctx: { value: LINK_CREATE } }));
attempt('signal', { programs: ['terminate'] }, (programs) => programs.terminate.run());
attempt('timed signal', { programs: ['terminate'] }, (programs) => programs.terminate.benchmark({ runs: 4 }));
// The kernel may send a signal a little after the run.
await setTimeout(50);
console.log(JSON.stringify(outcomes));
