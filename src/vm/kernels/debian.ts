import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { suggestion } from '../../support/names.js';
import { architecture } from '../architectures.js';
import { debData } from '../archive/deb.js';
import { unpack } from '../archive/unpack.js';
import { VmError, notice } from '../errors.js';
import { notedFolder, recall, remember } from '../notes.js';
import { keyOf, obtain, stamp, storeFolder, withWorkFolder } from '../store.js';
import { runTool } from '../tools.js';
import { finishUnpacked } from './modules.js';
import { downloading, unpacking } from './progress.js';

const SYSTEM_LISTS = '/var/lib/apt/lists';

async function unpackDebs(
  name: string,
  files: string[],
  root: string,
  scratch: string,
  signal: AbortSignal,
): Promise<void> {
  for (const file of files)
    await unpacking(name, file, signal, (bytes) => unpack(debData(bytes), root, { name, signal }));
  await finishUnpacked(name, root, scratch, signal);
}

/** The folder that holds the files of a kernel's package. */
export function debFolder(name: string, file: string, signal: AbortSignal): Promise<string> {
  const key = keyOf(basename(file, '.deb'), stamp(file));
  return obtain(key, (root, scratch) => unpackDebs(name, [file], root, scratch, signal));
}

/** Of Debian's package names, the newest for a series such as `6.12`, `6.12.107` or `6.1-cloud`. */
export function newestPackage(series: string, packages: string[]): string {
  const pattern = new RegExp(
    `^linux-image-(\\d+\\.\\d+\\.\\d+(?:-\\d+|\\+[\\w.+]+)?)(-[a-z]+)?-${architecture().debian}`,
  );
  const kernels = packages.flatMap((name) => {
    const [whole, version, flavour = ''] = pattern.exec(name) ?? [];
    const signed = name === whole;
    return signed || name === `${whole}-unsigned` ? [{ name, version: version!, flavour, signed }] : [];
  });
  const [, wanted, flavour] = /^(.*?)(-[a-z]+)?$/.exec(series)!;
  const [newest] = kernels
    .filter((kernel) => kernel.flavour === (flavour ?? ''))
    .filter(({ version }) => version.startsWith(wanted!) && !/\d/.test(version.charAt(wanted!.length)))
    .sort((a, b) => b.version.localeCompare(a.version, 'en', { numeric: true }) || Number(b.signed) - Number(a.signed));
  if (newest) return newest.name;
  const offered = kernels.map((kernel) => `debian:${/^\d+\.\d+/.exec(kernel.version)![0]}${kernel.flavour}`);
  const advice =
    offered.length > 0
      ? suggestion(`debian:${series}`, offered.sort())
      : "They have none of Debian's kernels: use a Debian host or container, or give a .deb or an OCI image.";
  throw new VmError(`Cannot find debian:${series} in this machine's apt sources. ${advice}`);
}

/** A field's value in each of apt's records. */
const fieldsOf = (records: string, key: string): string[] =>
  Array.from(records.matchAll(new RegExp(`^${key}: (.*)`, 'gm')), ([, value]) => value!);

/** Debian's newer linux-image packages are empty, and depend on others for the image, modules and configuration. */
function partsOf(record: string): string[] {
  const dependencies = fieldsOf(record, '(?:Pre-)?Depends').flatMap((list) => list.split(','));
  const parts = dependencies.flatMap(
    (text) => /^ *(linux-(?:base|binary|binary-unsigned|modules)-\d[\w.+-]*)/.exec(text)?.[1] ?? [],
  );
  return [...new Set(parts)];
}

/** Finds the package in the lists that `settings` point apt to, and gives its key in the store once it is there. */
async function fetchWith(settings: string[], series: string, signal: AbortSignal): Promise<string> {
  const purpose = `download debian:${series}`;
  const names = await runTool(purpose, ['apt-cache', ...settings, 'pkgnames', 'linux-image-'], { signal });
  const name = newestPackage(series, names.split('\n'));
  const show = (packages: string[]): Promise<string> =>
    runTool(purpose, ['apt-cache', ...settings, 'show', '--no-all-versions', ...packages], { signal });
  const record = await show([name]);
  const key = keyOf(name, fieldsOf(record, 'Version')[0] ?? '');
  await obtain(key, async (root, scratch) => {
    const packages = [name, ...partsOf(record)];
    const sizes = fieldsOf(packages.length > 1 ? await show(packages) : record, 'Size');
    const total = sizes.reduce((sum, size) => sum + Number(size), 0);
    const cwd = join(scratch, 'download');
    mkdirSync(cwd);
    // apt checks each file against the signed lists.
    await downloading(name, cwd, total, () =>
      runTool(purpose, ['apt-get', ...settings, 'download', ...packages], { signal, cwd }),
    );
    const files = readdirSync(cwd).map((file) => join(cwd, file));
    if (files.length === 0) throw new VmError(`Cannot ${purpose}: apt-get gave no file for ${name}.`);
    await unpackDebs(name, files, root, scratch, signal);
  });
  return key;
}

/** The system's lists may be empty, as in a container, or name a file that is gone. Only root can update them. */
function fetchWithOwnLists(series: string, signal: AbortSignal): Promise<string> {
  return withWorkFolder(async (folder) => {
    mkdirSync(join(folder, 'lists/partial'), { recursive: true });
    const settings = ['-o', `Dir::State::lists=${folder}/lists`, '-o', `Dir::Cache=${folder}`];
    notice("reading apt's sources");
    await runTool(`download debian:${series}`, ['apt-get', ...settings, 'update', '--error-on=any'], { signal });
    return fetchWith(settings, series, signal);
  });
}

/** The folder that holds the newest of Debian's kernels in a series. apt is asked again when its lists change. */
export async function debianFolder(series: string, signal: AbortSignal): Promise<string> {
  if (!/^\d+\.\d+[\w.+-]*$/.test(series)) {
    throw new VmError(`Cannot find debian:${series}: a kernel's series follows the colon, as in debian:6.12.`);
  }
  const question = `debian:${series} ${architecture().debian}`;
  const lists = existsSync(SYSTEM_LISTS) ? readdirSync(SYSTEM_LISTS).filter((name) => name.includes('Packages')) : [];
  const basis = keyOf('lists', ...lists.map((name) => stamp(join(SYSTEM_LISTS, name))));
  const known = recall(question);
  const kept = notedFolder(known);
  if (kept && known?.basis === basis) return kept;
  try {
    const answer = await fetchWith([], series, signal).catch((error: unknown) => {
      if (!(error instanceof VmError)) throw error;
      return fetchWithOwnLists(series, signal);
    });
    remember(question, { answer, basis });
    return join(storeFolder(), answer);
  } catch (error) {
    if (!kept || !(error instanceof VmError)) throw error;
    notice(`using the debian:${series} of an earlier run. ${error.message}`);
    return kept;
  }
}
