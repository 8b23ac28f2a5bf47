/** Fetches a kernel that comes as an OCI image. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { architecture } from '../architectures.js';
import { unpack } from '../archive/unpack.js';
import { VmError, notice } from '../errors.js';
import { notedFolder, readNote, writeNote } from '../notes.js';
import { keyOf, obtain } from '../store.js';
import { runTool } from '../tools.js';
import { finishUnpacked } from './modules.js';
import { downloading, unpacking } from './progress.js';

const TRANSPORT = /^(docker:\/\/|(oci|oci-archive|docker-archive|docker-daemon|containers-storage|dir):)/;
/** A host, a path, and a tag or digest. Without all three, a mistyped file name would be sent to the network. */
const IN_REGISTRY = /^(localhost|[a-z\d][a-z\d-]*(\.[a-z\d-]+)+)(:\d+)?\/[\w./-]+[:@][\w.:@-]+$/;

/** What skopeo calls the image `name`, or `undefined` when it names no image. */
export function imageReference(name: string): string | undefined {
  if (TRANSPORT.test(name)) return name;
  return IN_REGISTRY.test(name) ? `docker://${name}` : undefined;
}

/** The files that hold the layers of an image that skopeo has copied into `folder`, lowest first. */
function layerFiles(name: string, folder: string): string[] {
  const { layers } = JSON.parse(readFileSync(join(folder, 'manifest.json'), 'utf8')) as { layers?: unknown };
  const digests = Array.isArray(layers) ? layers.map((layer) => /^sha256:([\da-f]{64})$/.exec(layer?.digest)?.[1]) : [];
  if (digests.length === 0 || digests.includes(undefined)) {
    throw new VmError(`Cannot unpack ${name}: its manifest lists no layers, or one without a SHA-256 digest.`);
  }
  return digests.map((digest) => join(folder, digest!));
}

/** The folder that holds an image's files. A tag is looked up on every run, and a digest only on the first. */
export async function imageFolder(name: string, reference: string, signal: AbortSignal): Promise<string> {
  const { oci } = architecture();
  const skopeo = (...args: string[]): Promise<string> =>
    runTool(`download ${name}`, ['skopeo', '--override-arch', oci, ...args], { signal });
  const manifestOf = (): Promise<string> => skopeo('inspect', '--raw', reference);

  const question = `${reference} ${oci}`;
  const known = reference.startsWith('docker://') ? readNote(question) : undefined;
  const kept = notedFolder(known);
  if (kept && reference.includes('@sha256:')) return kept;
  let manifest: string;
  try {
    manifest = await manifestOf();
  } catch (error) {
    if (!kept || !(error instanceof VmError)) throw error;
    notice(`using the ${name} of an earlier run. ${error.message}`);
    return kept;
  }

  const key = keyOf('image', manifest, oci);
  const folder = await obtain(key, async (root, scratch) => {
    const copy = join(scratch, 'image');
    // skopeo checks each layer against its digest.
    await downloading(name, copy, 0, () => skopeo('--tmpdir', scratch, 'copy', '--quiet', reference, `dir:${copy}`));
    if ((await manifestOf()) !== manifest) throw new VmError(`${name} changed during its download. Try again.`);
    for (const file of layerFiles(name, copy)) {
      await unpacking(name, file, signal, (bytes) => unpack(bytes, root, { name, layer: true, signal }));
    }
    await finishUnpacked(name, root, scratch, signal);
  });
  writeNote(question, { answer: key, basis: '' });
  return folder;
}
