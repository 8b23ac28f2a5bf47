/**
 * A program that a worker runs and waits for: it fetches the kernel and makes its snapshot, unless that has been done.
 * Its argument and its one line of output are JSON, as `Preparation` describes them.
 */
import { createHash } from 'node:crypto';
import { existsSync, openSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { EbpftestError } from '../../support/errors.js';
import { BootError } from '../../vm/diagnose.js';
import { VmError, isSystemError, notice } from '../../vm/errors.js';
import { SYSTEM_LISTS, seriesIn } from '../../vm/kernels/apt.js';
import { imageReference } from '../../vm/kernels/oci.js';
import { resolveKernel } from '../../vm/kernels/resolve.js';
import { announceEmulation, deviceProblem, knownFailure, noteFailure, noteSuccess } from '../../vm/kvm.js';
import { type Accelerator, kernelParameters, machineCommand, qemuProgram } from '../../vm/qemu.js';
import { keyOf, stamp, storeFolder } from '../../vm/store.js';
import { addon } from '../addon.js';
import { Errno } from '../errno.js';
import { type GuestFiles, guestFiles } from './boot-files.js';
import type { Preparation } from './guest.js';
import { makeSnapshot } from './make-snapshot.js';
import { SNAPSHOT, chooseSnapshot, notedSnapshot, readManifest, removeSnapshot } from './snapshots.js';
import type { Basis, Snapshot } from './snapshots.js';

/** To be raised when a guest is booted or saved in a way that the key does not show. */
const FORMAT = '1';
/** How long the workers of a run take an image's tag to mean the same. */
const TAG_MS = 10 * 60_000;

const { settings, brokenBootId } = JSON.parse(process.argv[2]!) as Preparation['request'];
const { source, memoryMiB, cpus, accel } = settings;
const parent = process.ppid;
const ended = new AbortController();

/** Ends by throwing, so that half-made files are removed, even when the worker was killed outright. */
function checkWanted(): void {
  if (process.ppid !== parent) ended.abort(new VmError('The tests have ended.'));
  ended.signal.throwIfAborted();
}

/** Until this process ends, others that want the same kernel wait. */
async function lock(): Promise<void> {
  const file = openSync(join(storeFolder(), keyOf('lock', source)), 'a');
  // Where the file system has no locks, each worker does the work, and the first to finish is kept.
  while (addon().tryLock(file) === Errno.EAGAIN) await sleep(50, undefined, { signal: ended.signal });
}

function basisOf({ sources }: GuestFiles): Basis {
  const isPath = existsSync(source);
  const isImage = isPath ? existsSync(join(source, 'oci-layout')) : imageReference(source) !== undefined;
  const named = isPath ? [resolve(source), resolve(source, 'boot')] : seriesIn(source) ? [SYSTEM_LISTS] : [];
  return {
    files: [...sources, ...named.filter(existsSync), process.argv[1]!],
    until: isImage && !source.includes('@sha256:') ? Date.now() + TAG_MS : undefined,
  };
}

/** Under KVM the guest has this machine's processor. */
const processor = (): string =>
  readFileSync('/proc/cpuinfo', 'latin1')
    .split('\n\n')[0]!
    .replace(/^(cpu MHz|bogomips).*/gim, '');

async function snapshotUnder(accelerator: Accelerator, files: GuestFiles): Promise<Snapshot> {
  const hardware = { accelerator, cpus, memoryMiB };
  const key = keyOf(
    `${SNAPSHOT}-${files.kernel.release ?? 'kernel'}`,
    FORMAT,
    stamp(files.kernel.image),
    createHash('sha256').update(files.initramfs).digest('hex'),
    stamp(qemuProgram()),
    ...machineCommand(hardware),
    kernelParameters(accelerator, false),
    accelerator === 'kvm' ? processor() : '',
  );
  let manifest = readManifest(key);
  if (!manifest || manifest.bootId === brokenBootId) {
    removeSnapshot(key);
    const how = accelerator === 'kvm' ? 'KVM' : 'emulation';
    if (accelerator === 'tcg' || !deviceProblem())
      notice(`booting ${source} under ${how}, to keep a snapshot for later runs`);
    await makeSnapshot({ key, files, hardware, insists: accel === 'kvm', checkWanted });
    if (accelerator === 'kvm') noteSuccess(source);
    manifest = readManifest(key);
  }
  const folder = join(storeFolder(), key);
  if (manifest) return { ...manifest, folder, execChild: files.execChild };
  throw new VmError(
    `Cannot keep a snapshot in ${folder} that only you can write. Set EBPFTEST_CACHE to another folder.`,
  );
}

async function bestSnapshot(files: GuestFiles): Promise<Snapshot> {
  if (accel === 'tcg') return snapshotUnder('tcg', files);
  const device = deviceProblem();
  let cause = accel === 'auto' ? knownFailure() : undefined;
  const isKnown = cause !== undefined;
  try {
    if (!isKnown) return await snapshotUnder('kvm', files);
  } catch (error) {
    if (!(error instanceof BootError)) throw error;
    cause = device?.cause ?? error.brief;
  }
  if (accel === 'kvm') {
    throw new VmError(
      `Cannot use KVM: ${cause}. ${device?.remedy ?? 'See ebpftest doctor.'} EBPFTEST_KERNEL_ACCEL=tcg works without.`,
    );
  }
  announceEmulation(cause!);
  const snapshot = await snapshotUnder('tcg', files);
  // Only now is it certain that KVM was at fault, and not the kernel.
  if (!isKnown) noteFailure(cause!);
  return snapshot;
}

async function prepare(): Promise<Snapshot> {
  await lock();
  // Another worker may have done it meanwhile.
  const noted = notedSnapshot(settings, Date.now());
  if (noted && noted.bootId !== brokenBootId) return noted;
  const files = await guestFiles(await resolveKernel(source, ended.signal), settings.modules, ended.signal);
  const snapshot = await bestSnapshot(files);
  chooseSnapshot(settings, snapshot, basisOf(files));
  return snapshot;
}

process.umask(0o077);
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
  process.on(signal, () => ended.abort(new VmError(`Preparing a VM for ${source} was ended by ${signal}.`)));
}
setInterval(() => process.ppid !== parent && ended.abort(new VmError('The tests have ended.')), 200).unref();

const result = await prepare().then(
  (snapshot): Preparation['result'] => ({ snapshot }),
  (thrown: unknown): Preparation['result'] => {
    const error: unknown = ended.signal.reason ?? thrown;
    if (error instanceof EbpftestError) return { error: error.message };
    if (isSystemError(error)) return { error: `Cannot prepare a VM for ${source}: ${error.message}.` };
    throw error;
  },
);
process.stdout.write(`${JSON.stringify(result)}\n`);
