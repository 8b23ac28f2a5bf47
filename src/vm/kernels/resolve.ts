/** Turns a kernel's name into its files. */
import { accessSync, constants, existsSync, realpathSync, statSync } from 'node:fs';
import { release } from 'node:os';
import { dirname, join } from 'node:path';
import { DEB_MAGIC } from '../archive/deb.js';
import { VmError, isSystemError } from '../errors.js';
import { findTool } from '../tools.js';
import { debFolder, releaseFolder, seriesFolder, seriesIn } from './apt.js';
import { KERNEL_KINDS, type Kernel, headOf, kernelFromFolder, kernelFromImage } from './kernel.js';
import { withIndex } from './modules.js';
import { imageFolder, imageReference } from './oci.js';

/** The name of the kernel that this machine runs. */
export const HOST = 'host';

const installedImage = (): string | undefined =>
  [`/boot/vmlinuz-${release()}`, `/lib/modules/${release()}/vmlinuz`].find(existsSync);

/** The image of this machine's kernel. Throws if this user cannot read one. */
export function hostImage(): string {
  const image = installedImage();
  const refuse = (reason: string, cause?: unknown): VmError =>
    new VmError(`Cannot boot this machine's kernel: ${reason}. Name another, such as debian:6.12.`, { cause });
  if (image === undefined) throw refuse(`there is no /boot/vmlinuz-${release()}`);
  try {
    accessSync(image, constants.R_OK);
  } catch (error) {
    throw refuse(`only root may read ${image}`, error);
  }
  return image;
}

/** Ubuntu lets only root read the installed image, and anyone download its package. */
async function fromHost(signal: AbortSignal): Promise<Kernel> {
  try {
    return kernelFromImage(HOST, hostImage(), ['/']);
  } catch (error) {
    if (!(error instanceof VmError) || !isSystemError(error.cause) || !findTool('apt-get')) throw error;
    const folder = await releaseFolder(release(), signal).catch((cause: unknown) => {
      throw cause instanceof VmError ? new VmError(`${error.message} ${cause.message}`, { cause }) : cause;
    });
    return kernelFromFolder(HOST, folder);
  }
}

async function fromPath(name: string, signal: AbortSignal): Promise<Kernel> {
  const path = realpathSync(name);
  const found = statSync(path);
  if (found.isDirectory()) {
    const isLayout = existsSync(join(path, 'oci-layout'));
    return kernelFromFolder(name, isLayout ? await imageFolder(name, `oci:${name}`, signal) : path);
  }
  if (!found.isFile()) throw new VmError(`Cannot boot ${name}: it is no regular file. A kernel is ${KERNEL_KINDS}.`);
  if (headOf(path).head.toString('latin1', 0, DEB_MAGIC.length) === DEB_MAGIC) {
    return kernelFromFolder(name, await debFolder(name, path, signal));
  }
  return kernelFromImage(name, path, [dirname(path), dirname(dirname(path)), '/']);
}

async function find(name: string, signal: AbortSignal): Promise<Kernel> {
  if (name === HOST) return fromHost(signal);
  if (existsSync(name)) return fromPath(name, signal);
  const series = seriesIn(name);
  if (series) return kernelFromFolder(name, await seriesFolder(...series, signal));
  const reference = imageReference(name);
  if (reference) return kernelFromFolder(name, await imageFolder(name, reference, signal));
  throw new VmError(
    `Cannot boot ${name}: there is no such file. A kernel is ${KERNEL_KINDS}, written as HOST/NAME:TAG.`,
  );
}

/** The kernel that the user means by `name`, downloaded and unpacked if need be. */
export async function resolveKernel(name: string, signal: AbortSignal): Promise<Kernel> {
  try {
    return await withIndex(await find(name, signal), signal);
  } catch (error) {
    signal.throwIfAborted();
    throw isSystemError(error) ? new VmError(`Cannot boot ${name}: ${error.message}.`, { cause: error }) : error;
  }
}
