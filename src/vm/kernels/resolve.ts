import { accessSync, constants, existsSync, realpathSync, statSync } from 'node:fs';
import { release } from 'node:os';
import { dirname, join } from 'node:path';
import { DEB_MAGIC } from '../archive/deb.js';
import { VmError } from '../errors.js';
import { debFolder, debianFolder } from './debian.js';
import { KERNEL_KINDS, type Kernel, headOf, kernelFromFolder, kernelFromImage } from './kernel.js';
import { withIndex } from './modules.js';
import { imageFolder, imageReference } from './oci.js';

/** The name of the kernel that this machine runs. */
export const HOST = 'host';

export function hostImage(): string {
  const image = [`/boot/vmlinuz-${release()}`, `/lib/modules/${release()}/vmlinuz`].find(existsSync);
  const refuse = (cause: string): VmError =>
    new VmError(`Cannot boot this machine's kernel: ${cause}. Name another, as in --kernel debian:6.12.`);
  if (image === undefined) throw refuse(`there is no /boot/vmlinuz-${release()}`);
  try {
    accessSync(image, constants.R_OK);
  } catch {
    throw refuse(`only root may read ${image}`);
  }
  return image;
}

async function fromPath(name: string, signal: AbortSignal): Promise<Kernel> {
  const path = realpathSync(name);
  const found = statSync(path);
  if (found.isDirectory()) {
    const isLayout = existsSync(join(path, 'oci-layout'));
    return kernelFromFolder(name, isLayout ? await imageFolder(name, `oci:${name}`, signal) : path);
  }
  if (!found.isFile()) throw new VmError(`Cannot boot ${name}: it is no regular file. --kernel takes ${KERNEL_KINDS}.`);
  if (headOf(path).head.toString('latin1', 0, DEB_MAGIC.length) === DEB_MAGIC) {
    return kernelFromFolder(name, await debFolder(name, path, signal));
  }
  return kernelFromImage(name, path, [dirname(path), dirname(dirname(path)), '/']);
}

async function find(name: string, signal: AbortSignal): Promise<Kernel> {
  if (name === HOST) return kernelFromImage(name, hostImage(), ['/']);
  if (existsSync(name)) return fromPath(name, signal);
  if (name.startsWith('debian:')) {
    return kernelFromFolder(name, await debianFolder(name.slice('debian:'.length), signal));
  }
  const reference = imageReference(name);
  if (reference) return kernelFromFolder(name, await imageFolder(name, reference, signal));
  throw new VmError(
    `Cannot boot ${name}: there is no such file. --kernel takes ${KERNEL_KINDS}, written as HOST/NAME:TAG.`,
  );
}

/** The kernel that the user means by `name`, downloaded and unpacked if need be. */
export async function resolveKernel(name: string, signal: AbortSignal): Promise<Kernel> {
  try {
    return await withIndex(await find(name, signal), signal);
  } catch (error) {
    signal.throwIfAborted();
    throw error instanceof Error && 'syscall' in error ? new VmError(`Cannot boot ${name}: ${error.message}.`) : error;
  }
}
