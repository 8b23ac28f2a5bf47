/** Gives this thread a VM of its own, restored from a snapshot. */
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ownTime } from '../../support/own-time.js';
import { VmError } from '../../vm/errors.js';
import { qemuProgram } from '../../vm/qemu.js';
import { RemoteKernel } from '../client/remote-kernel.js';
import { FrameTransport, realDate } from './frames.js';
import { Machine } from './machine.js';
import type { GuestSettings } from './settings.js';
import { type Snapshot, markUsed, notedSnapshot } from './snapshots.js';

const PREPARE = fileURLToPath(new URL('../../../dist/kernel/guest/prepare.js', import.meta.url));
export const BOOT_ID = '/proc/sys/kernel/random/boot_id';

export interface Guest {
  readonly kernel: RemoteKernel;
  readonly machine: Machine;
  readonly transport: FrameTransport;
}

/** What prepare.ts is asked, and what it prints. */
export interface Preparation {
  request: { settings: GuestSettings; brokenBootId: string | undefined };
  result: { snapshot: Snapshot; error?: undefined } | { error: string };
}

/** In a process of its own, since downloads are asynchronous and tests are not. Its progress goes to standard error. */
function prepare(request: Preparation['request']): Snapshot {
  const { source } = request.settings;
  const { NODE_V8_COVERAGE: _, ...env } = process.env;
  const { stdout, error, signal, status } = ownTime(`preparing a VM for ${source}`, () =>
    spawnSync(process.execPath, [PREPARE, JSON.stringify(request)], {
      env,
      stdio: ['ignore', 'pipe', 'inherit'],
      encoding: 'utf8',
    }),
  );
  if (status !== 0) {
    const reason = error?.message ?? (signal ? `it was ended by ${signal}` : `it ended with status ${status}`);
    throw new VmError(`Cannot prepare a VM for ${source}: ${reason}.`, { cause: error });
  }
  const result = JSON.parse(stdout.trimEnd().split('\n').at(-1)!) as Preparation['result'];
  if (result.error !== undefined) throw new VmError(result.error);
  return result.snapshot;
}

/** `generation` counts the guests that this thread has had before. */
function restore({ source, timeoutSeconds }: GuestSettings, snapshot: Snapshot, generation: number): Guest {
  const { folder, hardware, execChild, bootId } = snapshot;
  const machine = new Machine({
    name: source,
    hardware,
    memory: { path: join(folder, 'memory'), shared: false },
    state: join(folder, 'state'),
    execChild,
    arguments: ['-incoming', 'defer'],
  });
  try {
    machine.timeoutSeconds = 30;
    machine.migrate('migrate-incoming', 'cat "$STATE"', 'RESUME');
    const transport = new FrameTransport(machine);
    transport.greet((generation % 64) * 2048, (generation % 64) * 2 ** 24);
    const kernel = new RemoteKernel(transport);
    if (Buffer.from(kernel.readFile(BOOT_ID).bytes).toString() !== bootId) {
      throw new VmError(`The snapshot in ${folder} is of another guest than its manifest says.`);
    }
    machine.timeoutSeconds = timeoutSeconds;
    markUsed(snapshot, realDate());
    return { kernel, machine, transport };
  } catch (error) {
    machine.stop();
    throw error;
  }
}

export function startGuest(settings: GuestSettings, generation: number): Guest {
  // Before a long download, not after it.
  qemuProgram();
  const snapshot = notedSnapshot(settings, realDate()) ?? prepare({ settings, brokenBootId: undefined });
  const from = (one: Snapshot): Guest => ownTime(null, () => restore(settings, one, generation));
  try {
    return from(snapshot);
  } catch (error) {
    if (!(error instanceof VmError)) throw error;
    return from(prepare({ settings, brokenBootId: snapshot.bootId }));
  }
}
