/** Fetches a kernel's packages through apt, without root and without installing them. */
import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { suggestion } from '../../support/names.js';
import { architecture } from '../architectures.js';
import { debData } from '../archive/deb.js';
import { unpack } from '../archive/unpack.js';
import { VmError, notice } from '../errors.js';
import { notedFolder, readNote, writeNote } from '../notes.js';
import { keyOf, obtain, stamp, storeFolder, withWorkFolder } from '../store.js';
import { runTool } from '../tools.js';
import { finishUnpacked } from './modules.js';
import { downloading, unpacking } from './progress.js';

export const SYSTEM_LISTS = '/var/lib/apt/lists';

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

/** How each distribution names a kernel's package. Ubuntu's usual flavour has a name, and Debian's has none. */
const DISTRIBUTIONS = {
  debian: {
    title: 'Debian',
    example: '6.12',
    usualFlavour: '',
    pattern: (architecture: string) =>
      `^linux-image-(?<version>\\d+\\.\\d+\\.\\d+(?:-\\d+|\\+[\\w.+]+)?)(?<flavour>-[a-z]+)?-${architecture}(?<unsigned>-unsigned)?$`,
  },
  ubuntu: {
    title: 'Ubuntu',
    example: '6.8',
    usualFlavour: '-generic',
    pattern: () => '^linux-image-(?<unsigned>unsigned-)?(?<version>\\d+\\.\\d+\\.\\d+-\\d+)(?<flavour>-[a-z]+)$',
  },
};
type Distribution = keyof typeof DISTRIBUTIONS;

/** The distribution and the series in a name such as `debian:6.12`. */
export function seriesIn(name: string): [Distribution, string] | undefined {
  const [, distribution, series] = /^(debian|ubuntu):(.*)$/s.exec(name) ?? [];
  return distribution ? [distribution as Distribution, series!] : undefined;
}

interface Offered {
  name: string;
  version: string;
  flavour: string;
  signed: boolean;
}

function kernelsOf(distribution: Distribution, packages: string[]): Offered[] {
  const form = new RegExp(DISTRIBUTIONS[distribution].pattern(architecture().debian));
  return packages.flatMap((name) => {
    const { version, flavour = '', unsigned } = form.exec(name)?.groups ?? {};
    return version ? [{ name, version, flavour, signed: !unsigned }] : [];
  });
}

/** What to name instead of a series that the packages lack. */
function adviceFor(distribution: Distribution, series: string, packages: string[]): string {
  const { title, usualFlavour } = DISTRIBUTIONS[distribution];
  const seriesOf = (version: string): string => /^\d+\.\d+/.exec(version)![0];
  const offered = kernelsOf(distribution, packages).map(
    ({ version, flavour }) => `${distribution}:${seriesOf(version)}${flavour === usualFlavour ? '' : flavour}`,
  );
  if (offered.length > 0) return suggestion(`${distribution}:${series}`, [...new Set(offered)].sort());
  const other = distribution === 'debian' ? 'ubuntu' : 'debian';
  const instead = kernelsOf(other, packages).find(({ flavour }) => flavour === DISTRIBUTIONS[other].usualFlavour);
  return (
    `They have none of ${title}'s kernels: ${instead ? `name ${other}:${seriesOf(instead.version)}, ` : ''}` +
    `use a host or container that runs ${title}, or give a .deb or an OCI image.`
  );
}

/** Of the packages' names, the newest for a series such as `6.12`, `6.12.107` or `6.1-cloud`. */
export function newestPackage(series: string, packages: string[], distribution: Distribution = 'debian'): string {
  const { usualFlavour } = DISTRIBUTIONS[distribution];
  const [, wanted, flavour = usualFlavour] = /^(.*?)(-[a-z]+)?$/.exec(series)!;
  const [newest] = kernelsOf(distribution, packages)
    .filter((kernel) => kernel.flavour === flavour)
    .filter(({ version }) => version.startsWith(wanted!) && !/\d/.test(version.charAt(wanted!.length)))
    .sort((a, b) => b.version.localeCompare(a.version, 'en', { numeric: true }) || Number(b.signed) - Number(a.signed));
  if (newest) return newest.name;
  const advice = adviceFor(distribution, series, packages);
  throw new VmError(`Cannot find ${distribution}:${series} in this machine's apt sources. ${advice}`);
}

/** A kernel to get from apt. */
interface Wanted {
  /** As the user named it. */
  name: string;
  /** Picks from the names of the packages that hold kernels, or throws. */
  choose(packages: string[]): string;
}

/** A field's value in each of apt's records. */
const fieldsOf = (records: string, key: string): string[] =>
  Array.from(records.matchAll(new RegExp(`^${key}: (.*)`, 'gm')), ([, value]) => value!);

/** Ubuntu's linux-image packages depend on others for their modules and configuration, and Debian's newer ones for all. */
function partsOf(record: string): string[] {
  const dependencies = fieldsOf(record, '(?:Pre-)?Depends').flatMap((list) => list.split(','));
  const parts = dependencies.flatMap(
    (text) => /^ *(linux-(?:base|binary|binary-unsigned|modules)-\d[\w.+-]*)/.exec(text)?.[1] ?? [],
  );
  return [...new Set(parts)];
}

/** Finds the package in the lists that `settings` point apt to, and gives its key in the store once it is there. */
async function fetchWith(settings: string[], wanted: Wanted, signal: AbortSignal): Promise<string> {
  const purpose = `download ${wanted.name}`;
  const names = await runTool(purpose, ['apt-cache', ...settings, 'pkgnames', 'linux-image-'], { signal });
  const name = wanted.choose(names.split('\n'));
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
function fetchWithOwnLists(wanted: Wanted, signal: AbortSignal): Promise<string> {
  return withWorkFolder(async (folder) => {
    mkdirSync(join(folder, 'lists/partial'), { recursive: true });
    const settings = ['-o', `Dir::State::lists=${folder}/lists`, '-o', `Dir::Cache=${folder}`];
    notice("reading apt's sources");
    await runTool(`download ${wanted.name}`, ['apt-get', ...settings, 'update', '--error-on=any'], { signal });
    return fetchWith(settings, wanted, signal);
  });
}

/** The folder that holds the kernel's files. apt is asked again when its lists change. */
async function aptFolder(wanted: Wanted, signal: AbortSignal): Promise<string> {
  const question = `${wanted.name} ${architecture().debian}`;
  const lists = existsSync(SYSTEM_LISTS) ? readdirSync(SYSTEM_LISTS).filter((name) => name.includes('Packages')) : [];
  const basis = keyOf('lists', ...lists.map((name) => stamp(join(SYSTEM_LISTS, name))));
  const known = readNote(question);
  const kept = notedFolder(known);
  if (kept && known?.basis === basis) return kept;
  try {
    const answer = await fetchWith([], wanted, signal).catch((error: unknown) => {
      if (!(error instanceof VmError)) throw error;
      return fetchWithOwnLists(wanted, signal);
    });
    writeNote(question, { answer, basis });
    return join(storeFolder(), answer);
  } catch (error) {
    if (!kept || !(error instanceof VmError)) throw error;
    notice(`using the ${wanted.name} of an earlier run. ${error.message}`);
    return kept;
  }
}

/** The folder that holds the newest kernel of a distribution's series. */
export function seriesFolder(distribution: Distribution, series: string, signal: AbortSignal): Promise<string> {
  const name = `${distribution}:${series}`;
  if (!/^\d+\.\d+[\w.+-]*$/.test(series)) {
    const example = `${distribution}:${DISTRIBUTIONS[distribution].example}`;
    throw new VmError(`Cannot find ${name}: a kernel's series follows the colon, as in ${example}.`);
  }
  return aptFolder({ name, choose: (packages) => newestPackage(series, packages, distribution) }, signal);
}

/** The folder that holds the kernel of exactly this release. */
export function releaseFolder(release: string, signal: AbortSignal): Promise<string> {
  const name = `linux-image-${release}`;
  const choose = (packages: string[]): string => {
    const found = [name, `linux-image-unsigned-${release}`, `${name}-unsigned`].find((one) => packages.includes(one));
    if (found) return found;
    throw new VmError(`This machine's apt sources have no ${name}.`);
  };
  return aptFolder({ name, choose }, signal);
}
