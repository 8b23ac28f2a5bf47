/** Indexes a kernel's modules, and reads them. */
import * as fs from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { decompress } from '../archive/decompress.js';
import { ArchiveError } from '../archive/reader.js';
import { VmError, notice } from '../errors.js';
import { keyOf, obtain, stamp } from '../store.js';
import { runTool } from '../tools.js';
import { type Kernel, kernelFromFolder } from './kernel.js';

const INDEX = /^modules\.(dep|alias|symbols|softdep|weakdep|devname|builtin\.alias|builtin(?=\.bin))(\.bin)?$/;

/** Packages leave the index to their install scripts. */
function lacksIndex({ modules }: Kernel): boolean {
  if (modules === undefined || fs.existsSync(join(modules, 'modules.dep.bin'))) return false;
  return fs.readdirSync(modules).some((name) => !/^(modules\..*|build|source|config|vmlinuz(\.unsigned)?)$/.test(name));
}

/** Makes under `base` a modules folder of links to the kernel's own, which stays untouched, and indexes that. */
async function indexUnder(base: string, { name, release, modules }: Kernel, signal: AbortSignal): Promise<string> {
  const folder = join(base, 'lib/modules', release!);
  fs.mkdirSync(folder, { recursive: true });
  // Some builds of depmod look in usr/lib.
  fs.symlinkSync('.', join(base, 'usr'));
  for (const entry of fs.readdirSync(modules!)) {
    if (!INDEX.test(entry)) fs.symlinkSync(join(modules!, entry), join(folder, entry));
  }
  notice(`indexing the modules of ${name}`);
  await runTool(`index the modules of ${name}`, ['depmod', '-b', base, release!], { signal });
  return folder;
}

/** Checks a kernel that has just been unpacked into the store, and adds the index of its modules. */
export async function finishUnpacked(name: string, root: string, scratch: string, signal: AbortSignal): Promise<void> {
  const kernel = kernelFromFolder(name, root);
  if (!lacksIndex(kernel)) return;
  const folder = await indexUnder(join(scratch, 'index'), kernel, signal);
  for (const entry of fs.readdirSync(folder)) {
    if (INDEX.test(entry)) fs.renameSync(join(folder, entry), join(kernel.modules!, entry));
  }
}

/** The same kernel, with modules that `modprobe` can find. */
export async function withIndex(kernel: Kernel, signal: AbortSignal): Promise<Kernel> {
  if (!lacksIndex(kernel)) return kernel;
  const stamps = [kernel.image, kernel.modules!, join(kernel.modules!, 'modules.order')].map(stamp);
  const base = await obtain(keyOf('index', ...stamps), async (into) => void (await indexUnder(into, kernel, signal)));
  return { ...kernel, modules: join(base, 'lib/modules', kernel.release!) };
}

/** A pattern for a module's file name, in which a dash and an underscore are the same. */
const spelled = (module: string): string => module.replace(/[-_]/g, '[-_]');

/** What a kernel's modules folder says of its modules. */
export class ModuleIndex {
  readonly #folder: string;
  readonly #dependencies: string;
  readonly #builtIn: string;

  constructor(folder = '') {
    const read = (name: string): string =>
      folder && fs.existsSync(join(folder, name)) ? fs.readFileSync(join(folder, name), 'utf8') : '';
    this.#folder = folder;
    this.#dependencies = read('modules.dep');
    this.#builtIn = read('modules.builtin');
  }

  /** `undefined` when there is no list of what is built in. */
  isBuiltIn(module: string): boolean | undefined {
    return this.#builtIn ? new RegExp(`/${spelled(module)}\\.ko$`, 'm').test(this.#builtIn) : undefined;
  }

  /** The files to load for `module`, in order and itself last. There are none if it is no module. */
  files(module: string): string[] {
    const line = new RegExp(`^((?:[^\\s:]*/)?${spelled(module)}\\.ko[.\\w]*):(.*)$`, 'm').exec(this.#dependencies);
    const paths = line ? [line[1]!, ...line[2]!.split(' ').filter(Boolean)] : [];
    return paths.reverse().map((path) => resolve(this.#folder, path));
  }
}

/** The contents of module files. A kernel need not be able to expand its own, and under emulation would be slow to. */
export async function expandedModules(files: string[]): Promise<Buffer[]> {
  if (files.every((file) => file.endsWith('.ko'))) return files.map((file) => fs.readFileSync(file));
  const folder = await obtain(keyOf('modules', ...files.map(stamp)), async (into) => {
    for (const file of files) {
      try {
        fs.writeFileSync(join(into, basename(file)), await buffer(decompress(fs.createReadStream(file))));
      } catch (error) {
        throw error instanceof ArchiveError
          ? new VmError(`Cannot unpack the module ${file}: ${error.message}`, { cause: error })
          : error;
      }
    }
  });
  return files.map((file) => fs.readFileSync(join(folder, basename(file))));
}
