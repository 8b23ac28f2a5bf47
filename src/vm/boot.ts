/** Boots one guest for `ebpftest vm`, and follows it until its command ends. */
import { closeSync, mkdtempSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { HALTED, KVM_STUCK, diagnose } from './diagnose.js';
import { initramfs } from './initramfs.js';
import { nativeProgram } from './native.js';
import { type Guest, type Step, planFor } from './plan.js';
import { type Hardware, kernelParameters, machineCommand, portArguments } from './qemu.js';
import { Session } from './session.js';
import type { Attachment } from './sharing.js';
import type { GuestInput } from './stdio.js';
import { Tool } from './tools.js';

/** The reason with which a run is aborted when we receive a signal. */
export class Interruption extends Error {
  constructor(readonly signal: NodeJS.Signals) {
    super(signal);
  }
}

export interface Boot {
  guest: Guest;
  /** The guest's kernel, in the form that qemu is to boot. */
  image: string;
  hardware: Hardware;
  input: GuestInput;
  verbose: boolean;
  /** How long the guest has to give a sign of life. */
  bootTimeoutSeconds: number;
  signal: AbortSignal;
}

/** qemu's descriptors. No socket or file of a run has a name, so none can be left behind. */
const FD = { port: 3, console: 4, initramfs: 5, firstShare: 6 };
const GRACE_MS = 2000;
const SETTLE_MS = 300;

/** The plan holds the environment, secrets included, so the file loses its name before it gets its content. */
function namelessFile(content: Buffer): number {
  const folder = mkdtempSync(join(tmpdir(), 'ebpftest-vm-'));
  const file = openSync(join(folder, 'initramfs'), 'wx+', 0o600);
  rmSync(folder, { recursive: true });
  writeFileSync(file, content);
  return file;
}

function startQemu(
  { guest, image, hardware, verbose }: Boot,
  execChild: string,
  files: Buffer,
  shares: Attachment[],
): Tool {
  const command = [
    ...machineCommand(hardware, guest.sharing.sharesMemory ? 'memory-backend-memfd,share=on' : undefined),
    ...['-kernel', image, '-initrd', `/proc/self/fd/${FD.initramfs}`],
    ...['-append', kernelParameters(hardware.accelerator, verbose)],
    ...['-chardev', `socket,id=console,fd=${FD.console}`, '-serial', 'chardev:console'],
    ...portArguments(FD.port),
    ...shares.flatMap((share) => share.arguments),
  ];
  const sockets = shares.flatMap(({ socket }) => socket ?? []);
  const file = namelessFile(files);
  try {
    return new Tool(execChild, command, { stdio: ['ignore', 'ignore', 'pipe', 'pipe', 'pipe', file, ...sockets] });
  } finally {
    closeSync(file);
  }
}

/** Waits for `event`, but no longer than `ms`. */
async function atMost(ms: number, event: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([event, new Promise((done) => (timer = setTimeout(done, ms)))]);
  clearTimeout(timer);
}

async function watch(settings: Boot, plan: Step[], qemu: Tool, daemons: Tool[]): Promise<number> {
  const { guest, signal, bootTimeoutSeconds } = settings;
  let console = '';
  (qemu.child.stdio[FD.console] as Duplex)
    .on('error', () => {})
    .on('data', (bytes: Buffer) => {
      console = (console + bytes.toString()).slice(-262144);
      if (settings.verbose) process.stderr.write(bytes);
    });
  const session = new Session(qemu.child.stdio[FD.port] as Duplex, guest.command[0]!, guest.streams, settings.input);

  let waited: number | undefined;
  let wake = (): void => {};
  const trouble = new Promise<undefined>((done) => (wake = () => done(undefined)));
  const timer = setTimeout(() => {
    if (session.phase !== 'booting') return;
    waited = bootTimeoutSeconds;
    wake();
  }, bootTimeoutSeconds * 1000);
  signal.addEventListener('abort', wake);
  qemu.child.stdio[FD.console]?.on('data', () => HALTED.test(console.slice(-4096)) && wake());
  qemu.child.stderr?.on('data', () => KVM_STUCK.test(qemu.stderrTail) && wake());
  for (const tool of [qemu, ...daemons]) void tool.ended.then(wake);

  try {
    const result = await Promise.race([session.finished, trouble]);
    if (typeof result === 'number') return result;
    if (result) throw result;
    if (signal.reason instanceof Interruption && session.phase === 'started') {
      session.signal(signal.reason.signal);
      await atMost(GRACE_MS, session.finished);
    }
    signal.throwIfAborted();
    // One process's end brings on the others', and the last messages of each are still on their way.
    await atMost(SETTLE_MS, Promise.all([qemu, ...daemons].map((tool) => tool.closed)));
    const { memoryMiB } = settings.hardware;
    throw diagnose({
      kernel: guest.kernel.name,
      memoryMiB,
      phase: session.phase,
      console,
      plan,
      qemu,
      daemons,
      waited,
    });
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', wake);
    session.close();
  }
}

/** Boots one guest and gives its command's exit status. However it ends, no process of it remains. */
export async function boot(settings: Boot): Promise<number> {
  const { guest } = settings;
  const plan = planFor(guest);
  const files = await initramfs(guest.modules, plan);
  const execChild = await nativeProgram('exec-child');
  settings.signal.throwIfAborted();

  const shares: Attachment[] = [];
  const daemons = (): Tool[] => shares.flatMap(({ daemon }) => daemon ?? []);
  let qemu: Tool | undefined;
  try {
    try {
      for (const share of guest.shares)
        shares.push(guest.sharing.attach(share, execChild, FD.firstShare + shares.length));
      qemu = startQemu(settings, execChild, files, shares);
    } finally {
      for (const { socket } of shares) socket?.destroy();
    }
    return await watch(settings, plan, qemu, daemons());
  } finally {
    await Promise.all([qemu, ...daemons()].map((tool) => tool?.stop()));
  }
}
