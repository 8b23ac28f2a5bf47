/**
 * Structs and fields that this kernel lacks, taken from a struct_ops program's own declarations, so that a scheduler can
 * be tested where `task_struct` has no `scx`. A struct keeps the kernel's layout, and the fields that it lacks follow its
 * end. They are known from the load on, to every `kernelStruct()` of this copy of the package.
 */
import type { Btf } from '../../../object/btf.js';
import { cTypeOf } from '../../../object/ctype-from-btf.js';
import { forEachLeaf, tagOf } from '../../../object/ctype.js';
import type { CType, Member, StructType } from '../../../object/ctype.js';
import { isLoad, isStore } from '../../../object/instruction.js';
import type { Instruction } from '../../../object/instruction.js';
import { alignUp } from '../../../support/bytes.js';
import { EbpftestError } from '../../../support/errors.js';
import { addedTypes, kernelHasType, kernelType } from './kernel-types.js';
import { LEAST_MARGINS } from './margins.js';

/** The kinds of CO-RE relocation: a field's offset, and the others whose answer the object's own type can give. */
const FIELD_OFFSET = 0;
const OF_A_FIELD = [FIELD_OFFSET, 1, 3, 4, 5];
const OF_A_TYPE = [9, 11];

/** By the struct's tag and the field's name: how the first object to declare it laid it out. */
const layouts = new Map<string, string>();

/** The same type, but its pointers lead to structs in the kernel's layout. */
export function withKernelPointers(type: CType): CType {
  if (type.kind === 'array') return { ...type, element: withKernelPointers(type.element) };
  if (type.kind === 'struct')
    return { ...type, members: type.members.map((one) => ({ ...one, type: withKernelPointers(one.type) })) };
  if (type.kind !== 'pointer') return type;
  const target = (): CType => {
    const tag = tagOf(type.target());
    return (tag && kernelType(tag)) || withKernelPointers(type.target());
  };
  return { ...type, target };
}

/** Tells whether this is the first declaration of `name`. A later one must agree, since structs may have been made. */
function isFirst(name: string, type: CType): boolean {
  const leaves: unknown[] = [];
  forEachLeaf(type, ({ name, offset, type, bits }) => leaves.push([name, offset, type.size, bits]));
  const [known, layout] = [layouts.get(name), JSON.stringify(leaves)];
  if (known !== undefined && known !== layout) {
    throw new EbpftestError(
      'ERR_UNSUPPORTED',
      `This kernel lacks ${name}, so it is laid out as the program declares it, and two programs of this test file declare it differently. Test them in separate files.`,
    );
  }
  layouts.set(name, layout);
  return known === undefined;
}

/** The field of the kernel's struct that stands for `own`. Missing if it is the kernel's own, or if there is no room. */
function addedField(tag: string, own: Member): Member | undefined {
  const struct = kernelType(tag)!;
  const name = `${tag}.${own.name}`;
  const known = struct.members.find((one) => one.name === own.name);
  if (own.bits || (known && !layouts.has(name))) return undefined;
  // Bit fields are read by aligned loads, so the field keeps its place within a word.
  const offset = alignUp(struct.size, 8) + (own.offset % 8);
  const size = offset + own.type.size;
  // A struct that was made before the load has only its margin for it.
  const kernelSize = struct.members.find((one) => layouts.has(`${tag}.${one.name}`))?.offset ?? struct.size;
  if (!known && size - kernelSize > LEAST_MARGINS.after - 16) return undefined;
  if (!isFirst(name, own.type)) return known;
  const field = { name: own.name, offset, type: withKernelPointers(own.type) };
  addedTypes.set(tag, { ...struct, size, members: [...struct.members, field] });
  return field;
}

/** Makes the struct known if the kernel lacks it, and tells whether it does. */
export function addIfAbsent(type: CType | undefined): boolean {
  if (type?.kind !== 'struct' || type.tag === '' || kernelHasType(type.tag)) return false;
  if (isFirst(type.name, type)) addedTypes.set(type.tag, withKernelPointers(type) as StructType);
  return true;
}

/** A test sets a task's `scx` for all of a scheduler's callbacks, also for those that do not read it. */
export function addSchedulerFields(btf: Btf): void {
  const id = btf.find('task_struct', 'struct');
  const own =
    id === undefined ? undefined : (cTypeOf(btf, id) as StructType).members.find(({ name }) => name === 'scx');
  if (own && kernelHasType('task_struct')) addedField('task_struct', own);
}

/** The first named member on the way of a CO-RE access, which goes through anonymous ones too. */
function firstMemberOf(btf: Btf, root: number, access: string): string | undefined {
  const [element, ...indexes] = access.split(':').map(Number);
  let type = btf.type(root);
  for (const index of element === 0 ? indexes : []) {
    const member = 'members' in type ? type.members[index] : undefined;
    if (!member || member.name !== '') return member?.name;
    type = btf.type(btf.resolve(member.type));
  }
  return undefined;
}

/** Does the relocation of what this kernel lacks. Whether something exists is left to libbpf, which says no. */
export function relocateAbsent(btf: Btf, instruction: Instruction): Instruction | undefined {
  const { core } = instruction;
  if (!core || ![...OF_A_FIELD, ...OF_A_TYPE].includes(core.kind)) return undefined;
  const root = btf.resolve(core.type);
  const { name: tag } = btf.type(root);
  // A name such as `task_struct___old` describes some other kernel's struct, which the program tests for.
  if (tag === '' || tag.includes('___')) return undefined;
  const [type, done] = [cTypeOf(btf, root), { ...instruction, core: undefined }];
  if (type.kind !== 'struct') return kernelHasType(tag) ? undefined : done;
  if (addIfAbsent(type)) return done;
  const name = OF_A_FIELD.includes(core.kind) && firstMemberOf(btf, root, btf.string(core.access));
  const own = type.members.find((one) => one.name === name);
  const added = own && kernelType(tag) && addedField(tag, own);
  if (!added) return undefined;
  const distance = core.kind === FIELD_OFFSET ? added.offset - own.offset : 0;
  return isLoad(done) || isStore(done) ? { ...done, off: done.off + distance } : { ...done, imm: done.imm + distance };
}
