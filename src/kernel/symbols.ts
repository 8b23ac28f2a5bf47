/** The names of kernel addresses. */
import { lazy } from '../support/memo.js';
import { kernelFile } from './system.js';

export interface KernelSymbol {
  readonly name: string;
  readonly start: bigint;
  readonly size: bigint;
  /** In brackets. */
  readonly module: string | undefined;
}

/** Addresses have 16 digits, so lines sort as they do. Aliases keep the kernel's order. */
const lines = lazy(() => {
  const all = (kernelFile('/proc/kallsyms')?.toString('latin1') ?? '').split('\n');
  const key = (line: string): string => line.slice(0, 16);
  return all.filter((line) => line[0] === 'f').sort((a, b) => (key(a) < key(b) ? -1 : key(a) > key(b) ? 1 : 0));
});

/** The symbol that an address lies in, as far as /proc/kallsyms shows. */
export function symbolAt(address: bigint): KernelSymbol | undefined {
  if (address < 1n << 63n) return undefined;
  const all = lines();
  const bound = `${address.toString(16)}~`;
  const after = all.findIndex((line) => line > bound);
  if (after < 1) return undefined;
  const [start, end] = [all[after - 1]!, all[after]!].map((line) => line.slice(0, 16));
  const [, , name, module] = all.find((line) => line.startsWith(start!))!.split(/\s+/);
  return { name: name!, start: BigInt(`0x${start}`), size: BigInt(`0x${end}`) - BigInt(`0x${start}`), module };
}
