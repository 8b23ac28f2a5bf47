/** Looking types up in the running kernel. */
import { KERNEL_BTF_PATH, kernelBtf } from '../../../kernel/kernel-btf.js';
import { offersKfunc } from '../../../kernel/kfunc-support.js';
import type { ProgramType } from '../../../kernel/program-types.js';
import { moduleBtfs } from '../../../kernel/module-btf.js';
import { essentialName } from '../../../object/btf-subset.js';
import type { BtfKind } from '../../../object/btf-types.js';
import type { Btf } from '../../../object/btf.js';
import { cTypeOf, prototypeOf } from '../../../object/ctype-from-btf.js';
import type { Prototype } from '../../../object/ctype-from-btf.js';
import { tagOf } from '../../../object/ctype.js';
import type { CType, StructType } from '../../../object/ctype.js';
import type { BpfObject } from '../../../object/model.js';
import { helperNumber } from '../../../rewrite/helpers/helpers.js';
import { asInMemory } from '../../../rewrite/stubs/capture.js';
import { EbpftestError } from '../../../support/errors.js';
import { listOf, nearest } from '../../../support/names.js';

/** Looks in the kernel's own BTF first, and then in its modules'. */
function find(name: string, ...kinds: BtfKind[]): [Btf, number] | undefined {
  const own = kernelBtf()?.find(name, ...kinds);
  if (own !== undefined) return [kernelBtf()!, own];
  for (const btf of moduleBtfs(name)) {
    const id = btf.find(name, ...kinds);
    if (id !== undefined) return [btf, id];
  }
  return undefined;
}

/** By tag: structs that this kernel lacks, and its own with fields that it lacks. See absent-types.ts. */
export const addedTypes = new Map<string, StructType>();

export const kernelHasType = (name: string): boolean => find(name, 'struct', 'union', 'enum', 'enum64') !== undefined;

/** A struct or union, by its tag or a typedef. */
export function kernelType(name: string): StructType | undefined {
  if (addedTypes.has(name)) return addedTypes.get(name);
  const found = find(name, 'struct', 'union', 'typedef');
  const type = found && cTypeOf(...found);
  return type?.kind === 'struct' ? type : undefined;
}

export function requireKernelType(name: string): StructType {
  const bare = name.replace(/^(struct|union) +/, '');
  const btf = kernelBtf();
  if (!btf) {
    throw new EbpftestError(
      'ERR_KERNEL',
      `Cannot lay out struct ${bare}: there is no ${KERNEL_BTF_PATH}, which Linux 5.4 has with CONFIG_DEBUG_INFO_BTF. Try \`ebpftest vm\`.`,
    );
  }
  const type = bare === '' ? undefined : kernelType(bare);
  if (type) return type;
  const close = nearest(bare, [...btf.named('struct').keys(), ...btf.named('union').keys()].filter(Boolean));
  const advice = close.length > 0 ? `Did you mean ${listOf(close, 'or')}?` : "If it is a module's, load the module.";
  throw new EbpftestError('ERR_NAME', `This kernel has no struct ${bare}. ${advice}`);
}

export function kernelFunction(name: string): Prototype | undefined {
  const found = find(name, 'func');
  return found && prototypeOf(...found);
}

/** Whether this is a kfunc, and one that a program of this type cannot call in this kernel. */
export function lacksKfunc(type: ProgramType, name: string): boolean {
  const isHelper = helperNumber(name) !== undefined || name.startsWith('helper ');
  return !isHelper && !offersKfunc(type, essentialName(name));
}

/** The arguments of a tracepoint, as its raw and BTF programs get them. */
export function tracepointPrototype(name: string): Prototype | undefined {
  const [btf, id] = find(`btf_trace_${name}`, 'typedef') ?? [];
  if (!btf) return undefined;
  const { type, parameters } = btf.typeOf(btf.resolve(btf.typeOf(btf.resolve(id!), 'ptr').type), 'func_proto');
  return {
    // The first is the kernel's private data, which programs do not get.
    parameters: parameters.slice(1).map(({ type }, index) => ({ name: `arg${index}`, type: cTypeOf(btf, type) })),
    result: cTypeOf(btf, type),
    variadic: false,
  };
}

/** The layout that a program finds behind a pointer to this: the kernel's, if it uses CO-RE or only declares the struct. */
export function layoutFor(type: CType, object: BpfObject | undefined): CType {
  const tag = essentialName(tagOf(type) ?? '');
  const isKernels =
    type.kind === 'void' ||
    (!object && addedTypes.has(tag)) ||
    (object && asInMemory(type, object, kernelBtf) !== type);
  return (tag && isKernels && kernelType(tag)) || type;
}
