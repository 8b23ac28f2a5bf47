/** Decompresses a kernel on the host, for a quicker boot. */
import { createWriteStream, existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { architecture } from '../architectures.js';
import { decompress } from '../archive/decompress.js';
import { keyOf, obtain, stamp } from '../store.js';
import { type Kernel, headOf } from './kernel.js';

/**
 * The file for qemu to boot. An emulated kernel takes seconds to decompress itself, so where qemu can enter the
 * expanded one, that is made once and kept. Whatever goes wrong with it, the image itself will do.
 */
export async function fastestImage({ image, config }: Kernel): Promise<string> {
  const { directBoot } = architecture();
  if (!directBoot || !config?.includes(`\n${directBoot.option}=y\n`)) return image;
  try {
    const folder = await obtain(keyOf('expanded', stamp(image)), async (into) => {
      const path = join(into, 'vmlinux');
      await pipeline(decompress(Readable.from([directBoot.payload(readFileSync(image))])), createWriteStream(path));
      // It is still compressed, in a format that we do not read.
      if (headOf(path).head.toString('latin1', 0, 4) !== '\x7fELF') rmSync(path);
    });
    return existsSync(join(folder, 'vmlinux')) ? join(folder, 'vmlinux') : image;
  } catch {
    return image;
  }
}
