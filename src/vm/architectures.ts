/** What a VM needs to know about each kind of processor. */
import { VmError } from './errors.js';

/** All that depends on the processor, but for the system-call stub in native/system.h. */
export interface Architecture {
  name: string;
  qemu: string;
  qemuPackage: string;
  machine: string;
  /** The processor to emulate where there is no KVM. */
  emulatedCpu: string;
  console: string;
  /** Kernel parameters that show an early failure, shorten the boot, or keep it steady on a busy host. */
  parameters: string[];
  /** What Debian and OCI call it. */
  debian: string;
  oci: string;
  /** Where a kernel build leaves the image. */
  builtImage: string;
  /** Looks at the first 64 KiB of a file. Gives what its header says, or `undefined` when it is no such kernel. */
  readHeader(head: Buffer): { release?: string; size?: number } | undefined;
  /** With `option`, qemu can boot the ELF file that an image holds, compressed, as its `payload`. */
  directBoot?: { option: string; payload(image: Buffer): Buffer };
  /** With these, qemu runs its firmware and then exits with 0. */
  firmwareOnly?: string[];
}

const has = (head: Buffer, offset: number, magic: string): boolean =>
  head.toString('latin1', offset, offset + magic.length) === magic;

/** The size of what precedes an x86 image's body: a boot sector and the setup sectors, where zero stands for four. */
const setupSize = (image: Buffer): number => ((image.readUInt8(0x1f1) || 4) + 1) * 512;

export const ARCHITECTURES: Partial<Record<NodeJS.Architecture, Architecture>> = {
  x64: {
    name: 'x86-64',
    qemu: 'qemu-system-x86_64',
    qemuPackage: 'qemu-system-x86',
    machine: 'q35,sata=off,smbus=off',
    // Five-level paging and the fast string instructions are the slow way under emulation.
    emulatedCpu: 'max,-la57,-erms,-fsrm',
    console: 'ttyS0',
    parameters: [
      'earlyprintk=ttyS0',
      'no_timer_check',
      'tsc=reliable',
      'reboot=t',
      'i8042.noaux',
      'i8042.nokbd',
      'edd=off',
    ],
    debian: 'amd64',
    oci: 'amd64',
    builtImage: 'arch/x86/boot/bzImage',
    readHeader(head) {
      if (head.length < 0x210 || !has(head, 0x202, 'HdrS')) return undefined;
      const version = 0x200 + head.readUInt16LE(0x20e);
      return {
        release: /^\d[\w.+~-]*/.exec(head.toString('latin1', version, version + 64))?.[0],
        // The body's size is rounded up to 16 bytes.
        size: setupSize(head) + head.readUInt32LE(0x1f4) * 16 - 15,
      };
    },
    directBoot: {
      option: 'CONFIG_PVH',
      payload(image) {
        const start = setupSize(image) + image.readUInt32LE(0x248);
        // Its last four bytes are the expanded size, which only gzip counts as its own.
        return image.subarray(start, start + image.readUInt32LE(0x24c) - (has(image, start, '\x1f\x8b') ? 0 : 4));
      },
    },
    firmwareOnly: ['-boot', 'reboot-timeout=0,strict=on'],
  },
  arm64: {
    name: 'arm64',
    qemu: 'qemu-system-aarch64',
    qemuPackage: 'qemu-system-arm',
    machine: 'virt,gic-version=max',
    emulatedCpu: 'cortex-a72',
    console: 'ttyAMA0',
    parameters: [],
    debian: 'arm64',
    oci: 'arm64',
    builtImage: 'arch/arm64/boot/Image',
    readHeader: (head) =>
      has(head, 0x38, 'ARMd') || has(head, 4, 'zimg') || has(head, 0, '\x1f\x8b') ? {} : undefined,
  },
};

/** The guest runs the host's programs, so it always has the host's architecture. */
export function architecture(): Architecture {
  const found = process.platform === 'linux' ? ARCHITECTURES[process.arch] : undefined;
  if (found) return found;
  throw new VmError(
    `Cannot run a VM on ${process.platform} ${process.arch}: the guest runs this machine's own programs, ` +
      'so the host must be Linux on x86-64 or arm64. Run ebpftest in a Linux container or VM.',
  );
}
