/** Gives libbpf a cached subset of the kernel's BTF for CO-RE. Parsing all of it would be most of a load's time. */
import { btfModules, kernelBtf } from '../../kernel/kernel-btf.js';
import { kernelId } from '../../kernel/system.js';
import { candidatesFor, essentialName, subsetOf } from '../../object/btf-subset.js';
import type { Root } from '../../object/btf-subset.js';
import { Btf } from '../../object/btf.js';
import type { BpfObject } from '../../object/model.js';
import { cached, hashOf } from '../../support/cache.js';
import { BoundedMap, getOrCreate } from '../../support/memo.js';

/** Kinds of relocation. The last that is known here is TYPE_MATCHES. */
const [TYPE_ID_LOCAL, TYPE_ID_TARGET, LAST_KNOWN] = [6, 7, 12];

/** To be raised when `subsetOf` would give other bytes. */
const FORMAT = 'core-types 1';

interface Subset {
  readonly bytes: Uint8Array;
  /** Some root is not among the kernel's own types. */
  readonly incomplete: boolean;
}

/** The types that the object relocates against. Empty if it asks for a kernel type's id, which a subset would change. */
function rootsOf({ functions, btf }: BpfObject): Root[] {
  const ids = new Set<number>();
  for (const { instructions } of functions.values()) {
    for (const { core } of instructions) {
      if (!core || core.kind === TYPE_ID_LOCAL) continue;
      if (core.kind === TYPE_ID_TARGET || core.kind > LAST_KNOWN) return [];
      ids.add(core.type);
    }
  }
  return [...ids].map((id) => [btf!.type(id).kind, essentialName(btf!.type(id).name)]);
}

/** Each test file has a process of its own, so a subset is also kept on disk, for as long as this kernel runs. */
function makeSubset(roots: readonly Root[], key: string): Subset | undefined {
  try {
    const bytes = cached(hashOf(FORMAT, kernelId(), key), () => subsetOf(kernelBtf()!, roots));
    const table = Btf.read(bytes);
    return { bytes, incomplete: roots.some((root) => candidatesFor(table, root).length === 0) };
  } catch {
    // The kernel's types are missing or newer than our reader. libbpf may still manage.
    return undefined;
  }
}

const byRoots = new BoundedMap<string, Subset | undefined>(64);
const byObject = new WeakMap<BpfObject, Subset | undefined>();

/** BTF to relocate this object against, with the same outcome as against the kernel's. Without it, libbpf reads that. */
export function coreTypesFor(object: BpfObject): Uint8Array | undefined {
  const subset = getOrCreate(byObject, object, () => {
    const roots = rootsOf(object);
    const key = JSON.stringify([...new Set(roots.map(String))].sort());
    return roots.length === 0 ? undefined : getOrCreate(byRoots, key, () => makeSubset(roots, key));
  });
  // libbpf looks for a missing type in the modules, but not when it has been given BTF.
  return subset?.incomplete && btfModules().length > 0 ? undefined : subset?.bytes;
}
