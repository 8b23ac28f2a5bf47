/** Boots a kernel with the agent in it, lets it do what every worker would do first, and saves it. */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { Assembler } from '../../object/assembler.js';
import { BootError, failedStep } from '../../vm/diagnose.js';
import { VmError } from '../../vm/errors.js';
import { KVM_BOOT_TIMEOUT_SECONDS } from '../../vm/kvm.js';
import { type Hardware, kernelParameters } from '../../vm/qemu.js';
import { obtain } from '../../vm/store.js';
import { RemoteKernel } from '../client/remote-kernel.js';
import { ownProgramRequest } from '../own-program.js';
import { typeNamed } from '../program-types.js';
import type { GuestFiles } from './boot-files.js';
import { MachineError } from './failure.js';
import { FrameTransport } from './frames.js';
import { BOOT_ID } from './guest.js';
import { FD, Machine, pause } from './machine.js';
import { type Manifest, PARTS, partsStamp } from './snapshots.js';

const BOOT_TIMEOUT_SECONDS = 180;
/** The size of the message with which init tells that it has reached the port. */
const SIGN_OF_LIFE = 8;

export interface SnapshotOrder {
  readonly key: string;
  readonly files: GuestFiles;
  readonly hardware: Hardware;
  /** KVM was asked for by name, so there is no falling back, and it gets longer. */
  readonly insists: boolean;
  /** Throws once the work is to end. */
  readonly checkWanted: () => void;
}

function awaitBoot(machine: Machine, { files, hardware, insists }: SnapshotOrder): void {
  const underKvm = KVM_BOOT_TIMEOUT_SECONDS * (insists ? 3 : 1);
  machine.timeoutSeconds = hardware.accelerator === 'kvm' ? underKvm : BOOT_TIMEOUT_SECONDS;
  try {
    for (let have = 0; have < SIGN_OF_LIFE;) have += machine.receive(FD.port, new Uint8Array(SIGN_OF_LIFE - have));
  } catch (error) {
    // A kernel that has got as far as to panic has had a working processor.
    if (!(error instanceof MachineError) || /Kernel panic/.test(machine.console)) throw error;
    const brief =
      error.symptom.kind === 'busy' ? `the guest had not started after ${error.symptom.seconds} s` : error.brief;
    throw new BootError(`Cannot boot ${files.kernel.name}: ${brief}.${error.output}`, 'accelerator', brief);
  }
  machine.timeoutSeconds = BOOT_TIMEOUT_SECONDS;
}

/** At its first load, the kernel parses its own BTF, and libbpf probes for features. Gives the guest's boot id. */
function warmUp(machine: Machine): string {
  const kernel = new RemoteKernel(new FrameTransport(machine));
  const { errno, handle } = kernel.loadObject(
    ownProgramRequest('a first program', typeNamed('tc')!, new Assembler().op('r0', '=', 0).exit()),
  );
  if (errno === 0) kernel.closeObject(handle);
  kernel.possibleCpus();
  return Buffer.from(kernel.readFile(BOOT_ID).bytes).toString();
}

function save(machine: Machine, state: string): void {
  // The guest is not stopped first, so that it runs on by itself once it is restored.
  machine.migrate('migrate', 'cat >"$STATE.part" && mv "$STATE.part" "$STATE"', 'completed');
  for (let tries = 0; !fs.existsSync(state); tries++) {
    if (tries === 3000) throw new VmError(`Cannot save a snapshot as ${state}. Is the disk full?`);
    pause(10);
  }
}

/** Leaves the snapshot in the store, under its key. */
export async function makeSnapshot(order: SnapshotOrder): Promise<void> {
  const { key, files, hardware, checkWanted } = order;
  await obtain(key, async (folder, scratch) => {
    const [memory, state] = PARTS.map((part) => join(folder, part)) as [string, string];
    const initrd = join(scratch, 'initramfs');
    fs.writeFileSync(initrd, files.initramfs);
    fs.writeFileSync(memory, '');
    fs.truncateSync(memory, hardware.memoryMiB * 2 ** 20);
    const machine = new Machine({
      name: files.kernel.name,
      hardware,
      memory: { path: memory, shared: true },
      state,
      execChild: files.execChild,
      arguments: ['-kernel', files.image, '-initrd', initrd, '-append', kernelParameters(hardware.accelerator, false)],
      whileWaiting: checkWanted,
    });
    let bootId;
    try {
      awaitBoot(machine, order);
      bootId = warmUp(machine);
      save(machine, state);
    } catch (error) {
      throw failedStep({ kernel: files.kernel.name, console: machine.console, plan: files.plan }) ?? error;
    } finally {
      machine.stop();
    }
    // Otherwise a crash of this machine could leave a whole manifest over memory that never reached the disk.
    for (const path of [memory, state]) {
      const file = fs.openSync(path, 'r');
      fs.fsyncSync(file);
      fs.closeSync(file);
    }
    const manifest: Manifest = { key, hardware, bootId, parts: partsStamp(folder) };
    fs.writeFileSync(join(folder, 'manifest.json'), JSON.stringify(manifest));
  });
}
