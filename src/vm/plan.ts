/** The steps of a guest's init, from an empty initramfs to its command. */
import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { hostname } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { cacheFolder } from '../support/cache-folder.js';
import type { Kernel } from './kernels/kernel.js';
import { upwards } from './project.js';
import type { Share, Sharing } from './sharing.js';
import { findTool } from './tools.js';

/** One thing for native/init.c to do. */
export interface Step {
  lists: string[][];
  /** Completes "The guest could not ...". A step without one may fail. */
  purpose?: string;
  /** The kernel options without which it fails. */
  needs?: string[];
  /** Another way of sharing files may succeed where this fails. */
  testsSharing?: boolean;
}

export interface Guest {
  kernel: Kernel;
  /** The host's paths of the modules to load. The initramfs has each under its base name. */
  modules: string[];
  sharing: Sharing;
  shares: Share[];
  command: string[];
  cwd: string;
  /** See `open_streams` in native/relay.h. */
  streams: string;
  windowSize: number;
}

const MS_RDONLY = '1';
const MS_BIND = '4096';
const RLIMIT_NOFILE = '7';
const RLIMIT_MEMLOCK = '8';
const MODPROBE = '/proc/sys/kernel/modprobe';
const GUEST_CACHE = '/.ebpftest-cache';

const must = (purpose: string, words: string[], ...needs: string[]): Step => ({ lists: [words], purpose, needs });
const may = (name: string, ...words: string[]): Step => ({ lists: [[`?${name}`, ...words]] });
const mount = (type: string, at: string, options = ''): [string, ...string[]] => [
  'mount',
  type,
  at,
  type,
  '0',
  options,
];
const bind = (from: string, at: string): [string, ...string[]] => ['mount', from, at, '', MS_BIND, ''];

function mountShare({ sharing }: Guest, share: Share, at: string): Step {
  const words = ['mount', share.tag, at, sharing.name, share.writable ? '0' : MS_RDONLY, sharing.mountOptions(share)];
  const purpose = `mount the host's ${share.path} over ${sharing.name}`;
  return { ...must(purpose, words, ...Object.keys(sharing.drivers)), testsSharing: true };
}

const SYSTEM_FOLDERS: Step[] = [
  must('mount /proc', mount('proc', '/proc'), 'CONFIG_PROC_FS'),
  // Mounting bpffs would otherwise wait for modprobe, to look for a module that we have no use for.
  may('write', MODPROBE, '\n'),
  must('mount /sys', mount('sysfs', '/sys'), 'CONFIG_SYSFS'),
  must('mount /dev', mount('devtmpfs', '/dev'), 'CONFIG_DEVTMPFS'),
  may(...mount('devpts', '/dev/pts')),
  may(...mount('tmpfs', '/dev/shm')),
  may(...mount('bpf', '/sys/fs/bpf')),
  may(...mount('tracefs', '/sys/kernel/tracing')),
  may(...mount('debugfs', '/sys/kernel/debug')),
  may(...mount('securityfs', '/sys/kernel/security')),
  may(...mount('cgroup2', '/sys/fs/cgroup')),
  may('symlink', '/proc/self/fd', '/dev/fd'),
  ...['stdin', 'stdout', 'stderr'].map((name, number) => may('symlink', `/proc/self/fd/${number}`, `/dev/${name}`)),
];

const SETTINGS: Step[] = [
  // Otherwise the kernel kills some process, and the tests may even pass without it.
  may('write', '/proc/sys/vm/panic_on_oom', '1'),
  may('loopback'),
  may('limit', RLIMIT_NOFILE, String(2 ** 20)),
  may('limit', RLIMIT_MEMLOCK, String(2 ** 40)),
];

const reachHost = (modules: string[]): Step[] => [
  must('mount /dev', mount('devtmpfs', '/dev'), 'CONFIG_DEVTMPFS'),
  ...modules.map((file) => must(`load the module ${file}`, ['module', `/${basename(file)}`])),
  must('reach the host', ['port', '/dev/vport0p1'], 'CONFIG_VIRTIO_PCI', 'CONFIG_VIRTIO_CONSOLE'),
];

function modulesOnDemand({ modules, release }: Kernel): Step[] {
  const modprobe = findTool('modprobe');
  if (!modules || !modprobe) return [];
  return [may(...bind(modules, `/lib/modules/${release}`)), may('write', MODPROBE, modprobe)];
}

/**
 * The guest reads the host's cache through the overlay, so what it writes there is thrown away: root in a guest must
 * not choose what the host later loads. It gets a path of its own, as a cache is used only if its folders are ours.
 */
function hostCache(): Step[] {
  const store = cacheFolder('vm');
  if (!store) return [];
  const root = dirname(store);
  const folders = ['.', ...readdirSync(root)].map((name) => join(GUEST_CACHE, name));
  return [may(...bind(root, GUEST_CACHE)), ...folders.map((folder) => may('own', folder))];
}

function run({ command, cwd, streams, windowSize }: Guest): Step {
  // The shares settle who owns a file, so nothing in the guest is to hand files back to a sudo user.
  const { SUDO_UID: _uid, SUDO_GID: _gid, PATH = '/usr/local/bin:/usr/bin:/bin', ...inherited } = process.env;
  const bins = upwards(cwd).map((folder) => join(folder, 'node_modules/.bin'));
  const path = [...bins.filter((folder) => existsSync(folder) && !folder.includes(':')), PATH].join(':');
  // Tests in the guest are to use its kernel, and start no VM for one that their configuration names.
  const environment = { ...inherited, PATH: path, EBPFTEST_CACHE: GUEST_CACHE, EBPFTEST_KERNEL: 'local' };
  const program = command[0]!;
  // A folder that this user may not enter would turn "not found" into "permission denied".
  const searched = [...bins, ...PATH.split(':')].map((folder) => join(folder || '.', program)).filter(existsSync);
  return {
    purpose: 'start the command',
    needs: ['CONFIG_SIGNALFD', 'CONFIG_UNIX98_PTYS'],
    lists: [
      ['run', streams, String(windowSize)],
      program.includes('/') ? [program] : searched,
      command,
      Object.entries(environment).map(([key, value]) => `${key}=${value}`),
    ],
  };
}

/** Everything that the guest does, from an empty initramfs to the command. */
export function planFor(guest: Guest): Step[] {
  const [host, ...writable] = guest.shares;
  const overlay = 'lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work';
  return [
    ...reachHost(guest.modules),
    mountShare(guest, host!, '/host'),
    must('make room for its own files', mount('tmpfs', '/changes'), 'CONFIG_TMPFS'),
    may('mkdir', '/changes/upper'),
    may('mkdir', '/changes/work'),
    must("lay an overlay on the host's files", mount('overlay', '/guest', overlay), 'CONFIG_OVERLAY_FS'),
    must("enter the host's files", ['root', '/guest']),
    { ...must(`read /bin/sh over ${guest.sharing.name}`, ['open', '/bin/sh']), testsSharing: true },
    ...SYSTEM_FOLDERS,
    ...hostCache(),
    ...modulesOnDemand(guest.kernel),
    ...writable.map((share) => mountShare(guest, share, share.path)),
    ...SETTINGS,
    may('hostname', hostname()),
    may('umask', String(process.umask())),
    must(`enter ${guest.cwd}`, ['chdir', realpathSync(guest.cwd)]),
    run(guest),
  ];
}

/** Everything that a guest does which has only its initramfs, and whose `command` serves the port. */
export function agentPlan(modules: string[], command: string[]): Step[] {
  return [
    ...reachHost(modules),
    must('mount /proc', mount('proc', '/proc'), 'CONFIG_PROC_FS'),
    must('mount /sys', mount('sysfs', '/sys'), 'CONFIG_SYSFS'),
    may('write', MODPROBE, '\n'),
    // The console then shows warnings too, which explain most panics.
    may('write', '/proc/sys/kernel/printk', '5'),
    ...SETTINGS,
    must('run the agent', ['serve', ...command]),
  ];
}

export function encodePlan(steps: Step[]): Buffer {
  const words = steps.flatMap(({ lists }) => lists.flatMap((list) => [list.length, ...list]));
  return Buffer.from(words.map((word) => `${word}\0`).join(''));
}
