/** Writes an initramfs. */
export interface CpioEntry {
  name: string;
  mode: number;
  content?: Buffer;
  device?: [major: number, minor: number];
}

const padding = (size: number): Buffer => Buffer.alloc(-size & 3);

/** An archive in the "newc" format, which is what the kernel takes as its initramfs. */
export function cpio(entries: CpioEntry[]): Buffer {
  const all: CpioEntry[] = [...entries, { name: 'TRAILER!!!', mode: 0 }];
  return Buffer.concat(
    all.flatMap(({ name, mode, content = Buffer.alloc(0), device = [0, 0] }, index) => {
      const fields = [index + 1, mode, 0, 0, 1, 0, content.length, 0, 0, ...device, Buffer.byteLength(name) + 1, 0];
      const header = Buffer.from(`070701${fields.map((n) => n.toString(16).padStart(8, '0')).join('')}${name}\0`);
      return [header, padding(header.length), content, padding(content.length)];
    }),
  );
}
