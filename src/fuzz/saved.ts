/** Failing inputs on disk: one capture for each failure, with its packets in order. */
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { readPcap } from '../packet/capture/read.js';
import { writePcap } from '../packet/capture/write.js';
import { CaptureError } from '../packet/errors.js';
import { EbpftestError } from '../support/errors.js';
import { chownToSudoUser } from '../support/ownership.js';

function digestOf(parts: readonly (string | Uint8Array)[], length: number): string {
  const hash = createHash('sha256');
  for (const part of parts) hash.update(`${part.length}:`).update(part);
  return hash.digest('hex').slice(0, length);
}

/** One folder's name, whatever the text holds. Texts that differ in more than spaces keep different names. */
function folderName(text: string): string {
  const plain = text.replaceAll(' ', '-');
  if (/^[a-z0-9][a-z0-9.-]{0,79}$/.test(plain) && !text.includes('-')) return plain;
  const words = text.replace(/[^A-Za-z0-9]+/g, '-').slice(0, 60);
  return `${words}-${digestOf([text], 8)}`.replace(/^-+|(?<=-)-/g, '');
}

/** `__fuzz__/FILE/TEST` beside the test. `names` are those of the test's suites, and then its own. */
export const defaultFolder = (file: string, names: readonly string[]): string =>
  join(dirname(file), '__fuzz__', basename(file), folderName(names.join(' ')));

export interface SavedFailure {
  readonly path: string;
  readonly packets: readonly Uint8Array[];
}

const fileNameOf = (packets: readonly Uint8Array[]): string => `${digestOf(packets, 12)}.pcap`;

/** A capture has no checksum of its own, so a changed byte or a lost packet shows only against the name that we gave it. */
function readSaved(path: string): SavedFailure {
  const refuse = (fault: string, remedy = 'Restore the file, or delete it'): never => {
    throw new CaptureError(`Cannot replay ${path}: ${fault}. ${remedy}.`);
  };
  const captured = readPcap(path);
  const packets = captured.map(({ data }) => data);
  if (packets.length === 0) refuse('it has no packets');
  if (captured.some(({ truncated }) => truncated)) refuse('one of its packets is cut short');
  if (/^[0-9a-f]{12}\.pcap$/.test(basename(path)) && basename(path) !== fileNameOf(packets))
    refuse('its packets are not those that were saved', 'Restore the file, or rename it if you changed it on purpose');
  return { path, packets };
}

/** In the order of their names. A folder that does not exist has none. */
export function savedIn(folder: string): SavedFailure[] {
  let names: string[];
  try {
    names = readdirSync(folder);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'ENOENT') return [];
    throw new EbpftestError('ERR_FILE', `Cannot replay the failures saved in ${folder}: ${message}.`, { cause: error });
  }
  return names
    .filter((name) => /\.pcap(ng)?(\.gz)?$/.test(name))
    .sort()
    .map((name) => readSaved(join(folder, name)));
}

/** Gives the path. It follows from the packets, so the same failure is saved once. */
export function save(folder: string, packets: readonly Uint8Array[]): string {
  const first = mkdirSync(folder, { recursive: true });
  for (let made = folder; first !== undefined && made.length >= first.length; made = dirname(made))
    chownToSudoUser(made);
  const path = join(folder, fileNameOf(packets));
  writePcap(path, packets);
  return path;
}
