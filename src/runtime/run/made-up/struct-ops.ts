/** struct_ops callbacks, such as a scheduler's or a TCP congestion control's, whose context is an array of the arguments. */
import { offersVariable } from '../../../kernel/kfunc-support.js';
import type { ProgramType } from '../../../kernel/program-types.js';
import type { Btf } from '../../../object/btf.js';
import { cTypeOf } from '../../../object/ctype-from-btf.js';
import type { Prototype } from '../../../object/ctype-from-btf.js';
import { pointeeOf } from '../../../object/ctype.js';
import type { Instruction } from '../../../object/instruction.js';
import type { BpfFunction, BpfObject } from '../../../object/model.js';
import { addIfAbsent, addSchedulerFields, relocateAbsent, withKernelPointers } from './absent-types.js';
import { argumentsOf } from './btf-arguments.js';
import type { ContextLayout, MadeUpProgram } from './context-layout.js';
import { lacksKfunc } from './kernel-types.js';

/** The prototype of the member of a table that points to this program, as the object declares it. */
export function callbackPrototype({ btf, pointers, symbols }: BpfObject, { id }: BpfFunction): Prototype | undefined {
  const slot = pointers.find(({ section, target }) => target === id && section.name.includes('.struct_ops'));
  const table = symbols.find(
    ({ section, value, size }) => section === slot?.section && slot!.offset >= value && slot!.offset < value + size,
  );
  const variable = table && btf?.find(table.name, 'var');
  if (!btf || variable === undefined) return undefined;
  const struct = btf.type(btf.resolve(btf.typeOf(variable, 'var').type));
  const offset = slot!.offset - table!.value;
  const member = 'members' in struct ? struct.members.find(({ bitOffset }) => bitOffset === 8 * offset) : undefined;
  const pointer = btf.type(btf.resolve(member?.type ?? 0));
  const callback = btf.type(btf.resolve(pointer.kind === 'ptr' ? pointer.type : 0));
  if (callback.kind !== 'func_proto') return undefined;
  return {
    parameters: callback.parameters.map(({ type }, index) => ({ name: `arg${index}`, type: cTypeOf(btf, type) })),
    result: cTypeOf(btf, callback.type),
    variadic: false,
  };
}

/** These give or describe the machine's own tasks, cgroups, run queues and scheduler, which a made-up run has nothing to do with. */
const OF_THE_MACHINE = /^(scx_bpf_|bpf_(get_current_task(_btf)?|task_from_v?pid|cgroup_from_id|(per|this)_cpu_ptr)$)/;

/** The address of a variable of the kernel's that this kernel cannot give is null, as that of a weak one that it lacks. */
function withoutVariable(btf: Btf, standIn: ProgramType, instruction: Instruction): Instruction | undefined {
  const { symbol } = instruction;
  const list = symbol && !symbol.section ? btf.find('.ksyms', 'datasec') : undefined;
  const entry = list && btf.typeOf(list, 'datasec').variables.find(({ type }) => btf.type(type).name === symbol!.name);
  const variable = entry ? btf.type(entry.type) : undefined;
  // libbpf itself finds the address of one that is declared as `void`.
  if (variable?.kind !== 'var' || btf.resolve(variable.type) === 0 || offersVariable(standIn, variable.name))
    return undefined;
  return { ...instruction, symbol: undefined, src: 0, imm: 0, high: 0 };
}

export function structOps({ object, fn, standIn }: MadeUpProgram): ContextLayout {
  const { btf } = object;
  const declared = callbackPrototype(object, fn);
  if (btf) addSchedulerFields(btf);
  for (const { type } of declared?.parameters ?? []) addIfAbsent(pointeeOf(type));
  const parameters = declared?.parameters.map(({ type }) => withKernelPointers(type));
  return {
    ...argumentsOf({ object, fn, parameters, limit: `its table declares ${parameters?.length}`, followsAll: true }),
    writes: true,
    allowsVoidGlobals: true,
    lacks: (name) => OF_THE_MACHINE.test(name) || lacksKfunc(standIn, name),
    relocate: (instruction) => btf && (relocateAbsent(btf, instruction) ?? withoutVariable(btf, standIn, instruction)),
  };
}
