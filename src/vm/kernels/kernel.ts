/** Finds a kernel's image, modules and configuration among files. */
import { closeSync, existsSync, fstatSync, openSync, readFileSync, readSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { listOf } from '../../support/names.js';
import { architecture } from '../architectures.js';
import { VmError } from '../errors.js';

/** A kernel whose files are all on this machine. */
export interface Kernel {
  /** As the user named it. */
  name: string;
  image: string;
  release?: string;
  /** The folder that `/lib/modules/RELEASE` stands for. */
  modules?: string;
  /** The text of its `.config`. */
  config?: string;
}

export const KERNEL_KINDS = 'an image, a folder that holds one, a .deb, debian:6.12, ubuntu:6.8 or an OCI image';

const MODULE_FOLDERS = ['lib/modules', 'usr/lib/modules'];

const isFile = (path: string): boolean => existsSync(path) && statSync(path).isFile();
const isFolder = (path: string): boolean => existsSync(path) && statSync(path).isDirectory();
const within = (folder: string): string[] =>
  isFolder(folder) ? readdirSync(folder).map((name) => join(folder, name)) : [];

/** The start of a file, and its size. */
export function headOf(path: string): { head: Buffer; size: number } {
  const file = openSync(path, 'r');
  try {
    const head = Buffer.alloc(65536);
    return { head: head.subarray(0, readSync(file, head)), size: fstatSync(file).size };
  } finally {
    closeSync(file);
  }
}

/** The kernel in the file `image`, with the modules and configuration that one of `roots` has for its release. */
export function kernelFromImage(name: string, image: string, roots: string[]): Kernel {
  const { readHeader, builtImage, name: processor } = architecture();
  const { head, size } = headOf(image);
  const header = readHeader(head);
  if (!header) {
    const hint = head.includes('\x7fELF')
      ? `If it is a vmlinux, give the ${builtImage} of the same build.`
      : `A kernel is ${KERNEL_KINDS}.`;
    throw new VmError(`Cannot boot ${name}: ${basename(image)} is no Linux kernel image for ${processor}. ${hint}`);
  }
  if (size < (header.size ?? 0)) {
    throw new VmError(`Cannot boot ${name}: the image is cut short, at ${size} bytes. Copy or download it again.`);
  }
  const candidates = roots.flatMap((root) => MODULE_FOLDERS.map((folder) => join(root, folder)));
  const release =
    header.release ?? /^\w+-(\d.*)/.exec(basename(image))?.[1] ?? within(candidates[0]!).map((at) => basename(at))[0];
  if (release === undefined) return { name, image };
  const modules = candidates.map((folder) => join(folder, release)).find(isFolder);
  const configs = [join(dirname(image), `config-${release}`), ...(modules ? [join(modules, 'config')] : [])];
  // An image among its modules may have left its configuration in boot.
  if (dirname(image) === modules) configs.push(...roots.map((root) => join(root, `boot/config-${release}`)));
  const config = configs.find(isFile);
  return { name, image, release, modules, config: config && readFileSync(config, 'latin1') };
}

/** The one kernel in a folder that is laid out like `/`, like a kernel's build folder, or flat. */
export function kernelFromFolder(name: string, root: string): Kernel {
  const named = (folder: string, pattern: RegExp): string[] =>
    within(folder).filter((path) => pattern.test(basename(path)));
  const places = [
    [join(root, 'boot/vmlinuz')],
    named(join(root, 'boot'), /^vmlinuz-/),
    named(root, /^(vmlinuz|bzImage|Image)(-|$)/),
    [join(root, architecture().builtImage)],
    ...['vmlinuz', 'vmlinuz.unsigned'].flatMap((file) =>
      MODULE_FOLDERS.map((folder) => within(join(root, folder)).map((modules) => join(modules, file))),
    ),
  ];
  const images = places.map((paths) => paths.filter(isFile)).find((paths) => paths.length > 0);
  if (!images) throw new VmError(`Cannot boot ${name}: it holds no kernel. The image belongs at boot/vmlinuz.`);
  if (images.length > 1) {
    throw new VmError(`Cannot boot ${name}: it holds several kernels, ${listOf(images)}. Give the path of one.`);
  }
  return kernelFromImage(name, images[0]!, [root]);
}
