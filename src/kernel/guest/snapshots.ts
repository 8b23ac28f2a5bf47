/**
 * The snapshots in the store. Each is a folder with a booted guest's memory, the state of its devices, and a manifest.
 * A note leads from the user's settings to one, so that a worker need not look the kernel up.
 */
import * as fs from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { readNote, writeNote } from '../../vm/notes.js';
import { type Hardware, qemuProgram } from '../../vm/qemu.js';
import { stamp, storeFolder } from '../../vm/store.js';
import { agentPath } from '../addon.js';
import type { GuestSettings } from './settings.js';

export const SNAPSHOT = 'snapshot';
export const PARTS = ['memory', 'state'] as const;

const MOST_SNAPSHOTS = 8;
const HOUR_MS = 3_600_000;
const UNUSED_MS = 14 * 24 * HOUR_MS;

export interface Manifest {
  /** The name of its folder, which stands for all that it was made from. */
  readonly key: string;
  readonly hardware: Hardware;
  /** The guest's, by which it is recognised once it runs again. */
  readonly bootId: string;
  readonly parts: string;
}

export interface Snapshot extends Manifest {
  readonly folder: string;
  /** The program that ties qemu's life to ours. */
  readonly execChild: string;
}

/** What the choice of a snapshot depends on. */
export interface Basis {
  readonly files: readonly string[];
  /** A time in milliseconds, for a kernel that can change with no file of this machine changing. */
  readonly until: number | undefined;
}

/** What is restored runs as the kernel that judges the tests, so only this user may be able to change it. */
function ownStats(path: string): fs.BigIntStats {
  const stats = fs.lstatSync(path, { bigint: true });
  if (stats.isSymbolicLink() || stats.uid !== BigInt(process.geteuid!()) || stats.mode & 0o022n) {
    throw new Error(`${path} is not ours alone`);
  }
  return stats;
}

/** Changes when a part is cut, written to or replaced. */
export const partsStamp = (folder: string): string =>
  PARTS.map((part) => ownStats(join(folder, part)))
    .map(({ ino, size, mtimeNs }) => `${ino} ${size} ${mtimeNs}`)
    .join();

/** Nothing, if the snapshot is missing, or is not as we left it. */
export function readManifest(key: string): Manifest | undefined {
  const folder = join(storeFolder(), key);
  try {
    ownStats(folder);
    ownStats(join(folder, 'manifest.json'));
    const manifest = JSON.parse(fs.readFileSync(join(folder, 'manifest.json'), 'utf8')) as Manifest;
    const isWhole = typeof manifest.bootId === 'string' && manifest.hardware.cpus > 0;
    return isWhole && manifest.key === key && manifest.parts === partsStamp(folder) ? manifest : undefined;
  } catch {
    return undefined;
  }
}

function questionFor({ source, timeoutSeconds: _, ...hardware }: GuestSettings): string {
  return JSON.stringify([SNAPSHOT, fs.existsSync(source) ? resolve(source) : source, hardware, agentPath()]);
}

/** After a restart, this machine may have another processor, or KVM. */
const stampOf = (files: readonly string[]): string =>
  [fs.readFileSync('/proc/sys/kernel/random/boot_id', 'latin1'), stamp(qemuProgram()), ...files.map(stamp)].join();

/** The snapshot that was last chosen for these settings, if nothing has changed since. */
export function notedSnapshot(settings: GuestSettings, now: number): Snapshot | undefined {
  const note = readNote(questionFor(settings));
  if (!note || note.answer !== basename(note.answer)) return undefined;
  try {
    const { files, until = Infinity, stamps, execChild } = JSON.parse(note.basis) as Basis & Record<string, string>;
    const manifest = now < until && stamps === stampOf(files) ? readManifest(note.answer) : undefined;
    return manifest && { ...manifest, folder: join(storeFolder(), note.answer), execChild: execChild! };
  } catch {
    return undefined;
  }
}

export function removeSnapshot(key: string): void {
  fs.rmSync(join(storeFolder(), key), { recursive: true, force: true });
}

/** Its folder's date tells when a snapshot was last used. */
export function markUsed({ folder }: Snapshot, now: number): void {
  try {
    fs.utimesSync(folder, now / 1000, now / 1000);
  } catch {
    // It has been removed, or the cache is read-only. A running guest needs neither.
  }
}

/**
 * Notes the choice, and removes the snapshots that it replaces, those unused for two weeks, and those beyond the latest
 * eight. One used within the hour counts as replaced only: it may belong to a large matrix.
 */
export function chooseSnapshot(settings: GuestSettings, snapshot: Snapshot, basis: Basis): void {
  const [question, store, now] = [questionFor(settings), storeFolder(), Date.now()];
  const replaced = readNote(question)?.answer;
  const { key, execChild } = snapshot;
  writeNote(question, { answer: key, basis: JSON.stringify({ ...basis, stamps: stampOf(basis.files), execChild }) });
  markUsed(snapshot, now);
  fs.readdirSync(store)
    .filter((name) => name.startsWith(`${SNAPSHOT}-`) && name !== key)
    .map((name) => ({ name, age: now - (fs.lstatSync(join(store, name), { throwIfNoEntry: false })?.mtimeMs ?? 0) }))
    .sort((a, b) => a.age - b.age)
    .filter(({ name, age }, rank) => name === replaced || age > (rank + 1 < MOST_SNAPSHOTS ? UNUSED_MS : HOUR_MS))
    .forEach(({ name }) => removeSnapshot(name));
}
