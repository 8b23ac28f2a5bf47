/** The types of the kernel's loaded modules. A module's table continues the kernel's own, in ids and in strings. */
import { BTF_MAGIC, Btf } from '../object/btf.js';
import { concat, viewOf } from '../support/bytes.js';
import { BoundedMap, getOrCreate } from '../support/memo.js';
import { btfModules, kernelBtf, moduleBtfBytes, kernelBtfBytes } from './kernel-btf.js';

function sectionsOf(bytes: Uint8Array): [types: Uint8Array, strings: Uint8Array] {
  const word = (at: number): number => viewOf(bytes).getUint32(at, true);
  const part = (at: number): Uint8Array => bytes.subarray(word(4) + word(at), word(4) + word(at) + word(at + 4));
  return [part(8), part(16)];
}

/** One table of a base and of the part that continues it. */
function joinBtf(base: Uint8Array, split: Uint8Array): Btf {
  const [first, second] = [sectionsOf(base), sectionsOf(split)];
  const [types, strings] = [0, 1].map((i) => first[i]!.length + second[i]!.length) as [number, number];
  const header = new Uint8Array(Uint32Array.of(BTF_MAGIC | (1 << 16), 24, 0, types, types, strings).buffer);
  return Btf.read(concat([header, first[0], second[0], first[1], second[1]]));
}

const tables = new BoundedMap<string, Btf>(4);

/** The tables of the modules that bring this name. Each takes megabytes, so the others are not read. */
export function* moduleBtfs(name: string): Generator<Btf> {
  if (!kernelBtf()) return;
  for (const module of btfModules()) {
    const bytes = moduleBtfBytes(module);
    if (bytes?.includes(`${name}\0`)) yield getOrCreate(tables, module, () => joinBtf(kernelBtfBytes()!, bytes));
  }
}
