// Takes qemu's place where a real guest would prove nothing more. It appends its arguments to $STAND_IN_LOG, and
// does what $STAND_IN_KVM or $STAND_IN_TCG names. By default its guest copies its input to its output, and ends with
// the status in $STAND_IN_STATUS, a JSON record by the file name of the kernel.
import { appendFileSync, writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { basename } from 'node:path';
import { KIND, receive, send } from '../../dist/vm/channel.js';

const args = process.argv.slice(2);
const option = (name) => args[args.indexOf(name) + 1];
appendFileSync(process.env.STAND_IN_LOG, `${JSON.stringify(args)}\n`);

if (args.includes('--version')) process.exit(0);

const hang = () => setInterval(() => {}, 1000);

function start() {
  const port = new Socket({ fd: 3 });
  send(port, KIND.booted, 0);
  send(port, KIND.started, 0);
  return port;
}

const behaviours = {
  async work() {
    if (!args.includes('-kernel')) return;
    const port = start();
    send(port, KIND.wantInput, 0);
    const statuses = JSON.parse(process.env.STAND_IN_STATUS ?? '{}');
    for await (const { kind, body } of receive(port)) {
      if (kind !== KIND.stdin) continue;
      if (body.length === 0) send(port, KIND.exited, (statuses[basename(option('-kernel'))] ?? 0) << 8);
      send(port, KIND.stdout, body);
      send(port, KIND.wantInput, 0);
    }
    hang();
  },
  refuse() {
    writeSync(2, 'qemu: failed to initialize kvm: Invalid argument\n');
    process.exit(1);
  },
  stall() {
    writeSync(2, 'KVM internal error. Suberror: 1\nemulation failure\n');
    hang();
  },
  hang,
  waitForDaemon: () => (args.join().includes('vhost-user-fs') ? hang() : behaviours.work()),
  linger() {
    send(start(), KIND.stdout, Buffer.from('running\n'));
    hang();
  },
  halt() {
    start();
    writeSync(4, `[    2.497231] reboot: ${process.env.STAND_IN_LAST_WORDS}\r\n`);
    hang();
  },
  babble() {
    start().write('no message of ours');
    hang();
  },
  vanish: () => start().end(() => process.exit(0)),
};

await behaviours[process.env[option('-accel') === 'kvm' ? 'STAND_IN_KVM' : 'STAND_IN_TCG'] ?? 'work']();
