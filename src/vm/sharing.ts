/** Shows the host's folders to a guest, over virtiofs or 9p. */
import { closeSync, mkdtempSync, openSync, rmSync } from 'node:fs';
import { type Socket, connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { VmError } from './errors.js';
import type { Drivers } from './kernels/drivers.js';
import { nativeProgram } from './native.js';
import { escaped } from './qemu.js';
import { Tool, findTool, tryTool } from './tools.js';

export interface Share {
  tag: string;
  path: string;
  writable: boolean;
}

/** A share as qemu gets it. */
export interface Attachment {
  arguments: string[];
  /** To be qemu's descriptor of the number that `attach` was given. */
  socket?: Socket;
  daemon?: Tool;
}

/** A way to show host folders to the guest. Each refuses writes on the host's side, whatever the guest mounts. */
export interface Sharing {
  /** The type of its file system in the guest. */
  name: SharingName;
  drivers: Drivers;
  /** Whether another process has to map the guest's memory. */
  sharesMemory: boolean;
  mountOptions(share: Share): string;
  attach(share: Share, execChild: string, descriptor: number): Attachment;
}

export const SHARING_NAMES = ['virtiofs', '9p'] as const;
export type SharingName = (typeof SHARING_NAMES)[number];

export const NINE_P: Sharing = {
  name: '9p',
  drivers: { CONFIG_NET_9P_VIRTIO: '9pnet_virtio', CONFIG_9P_FS: '9p' },
  sharesMemory: false,
  mountOptions: ({ writable }) => `trans=virtio,version=9p2000.L,msize=512000,cache=${writable ? 'mmap' : 'loose'}`,
  attach: ({ tag, path, writable }) => ({
    arguments: [
      '-fsdev',
      `local,id=${tag},security_model=none,multidevs=remap,readonly=${writable ? 'off' : 'on'},` +
        `path=${escaped(path)}`,
      '-device',
      `virtio-9p-pci,fsdev=${tag},mount_tag=${tag}`,
    ],
  }),
};

/** The flags for a virtiofsd that listens on descriptor 3. Its `--help` tells qemu's old one from the Rust one. */
export function daemonArguments(help: string, { path, writable }: Share, confined: boolean): string[] {
  const cache = writable ? 'auto' : 'always';
  const common = ['--fd=3', '--rlimit-nofile=0'];
  // The guest gets the host's inode numbers, which repeat from one file system to the next unless each is announced
  // as a mount. Overlayfs refuses such mounts in a lower layer, so only a writable share has them.
  if (!help.includes('--shared-dir')) {
    const submounts = writable && help.includes('announce_submounts') ? ',announce_submounts' : '';
    const source = path.replace(/[\\,]/g, '\\$&');
    return [...common, '-o', `source=${source},cache=${cache},sandbox=chroot,log_level=err,modcaps=-mknod${submounts}`];
  }
  const whereKnown = [
    ...(writable ? ['--announce-submounts'] : ['--no-announce-submounts', '--readonly']),
    // A file handle could reopen a file on another mount.
    '--inode-file-handles=never',
  ];
  return [
    ...common,
    `--shared-dir=${path}`,
    `--cache=${cache}`,
    '--log-level=error',
    `--sandbox=${confined ? 'chroot' : 'none'}`,
    // Also without a sandbox: root in a container may lack namespaces, and still be able to make devices.
    '--modcaps=-mknod',
    ...whereKnown.filter((flag) => help.includes(flag.split('=')[0]!)),
  ];
}

/**
 * Gives `serve` a listening socket on which the returned one already waits. Its name is gone when this returns, so
 * nobody else can connect, nothing has to be waited for, and nothing is left if we are killed.
 */
function connectedTo(serve: (listener: number) => Tool): { socket: Socket; daemon: Tool } {
  const folder = mkdtempSync(join(tmpdir(), 'ebpftest-vm-'));
  const handle = openSync(folder, 'r');
  const server = createServer().on('error', () => {});
  try {
    // By way of /proc, since the path of a socket is limited to 107 bytes.
    const path = `/proc/self/fd/${handle}/socket`;
    server.listen(path);
    const socket = connect(path).on('error', () => {});
    // Node has no public way to hand a listening socket to a program that is not Node.
    const listener = (server as unknown as { _handle?: { fd: number } })._handle?.fd;
    if (listener !== undefined) return { socket, daemon: serve(listener) };
    throw new VmError(`Cannot make a socket in ${tmpdir()} for virtiofsd. Set TMPDIR to another folder.`);
  } finally {
    server.close();
    closeSync(handle);
    rmSync(folder, { recursive: true, force: true });
  }
}

export const VIRTIOFS_DRIVERS: Drivers = { CONFIG_VIRTIO_FS: 'virtiofs' };

/** Sharing through virtiofsd, or the reason why this machine cannot. */
export async function virtiofs(): Promise<Sharing | string> {
  const program = findTool('virtiofsd');
  if (!program) return 'virtiofsd is not installed (package virtiofsd, or qemu-system-common before qemu 8)';
  const [usage, trial] = await Promise.all([tryTool([program, '--help']), tryTool([], { confinement: 'read-only' })]);
  const confined = trial.tool.ending?.code === 0;
  if (!confined && !usage.output.includes('--readonly')) {
    const cause = trial.tool.stderrTail.trim();
    return `this virtiofsd needs a user namespace to share files read-only (${cause}); version 1.13 needs none`;
  }
  const keepAtime = await nativeProgram('keep-atime');
  return {
    name: 'virtiofs',
    drivers: VIRTIOFS_DRIVERS,
    sharesMemory: true,
    mountOptions: () => '',
    attach(share, execChild, descriptor) {
      const { tag, writable } = share;
      const command = [program, ...daemonArguments(usage.output, share, confined)];
      const confinement = !confined ? 'plain' : writable ? 'private' : 'read-only';
      const serve = (listener: number): Tool => {
        // As a descriptor, since LD_PRELOAD cannot name a path with a space in it.
        const library = openSync(keepAtime, 'r');
        const env = { ...process.env, LD_PRELOAD: '/proc/self/fd/4' };
        try {
          return new Tool(execChild, command, {
            confinement,
            env,
            stdio: ['ignore', 'ignore', 'pipe', listener, library],
          });
        } finally {
          closeSync(library);
        }
      };
      const device = `vhost-user-fs-pci,chardev=${tag},tag=${tag}`;
      return { ...connectedTo(serve), arguments: ['-chardev', `socket,id=${tag},fd=${descriptor}`, '-device', device] };
    },
  };
}
