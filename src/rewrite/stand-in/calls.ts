/** What becomes of a call to a helper or a kfunc in a stand-in. */
import { prototypeOf } from '../../object/ctype-from-btf.js';
import type { Prototype } from '../../object/ctype-from-btf.js';
import { tagBehind } from '../../object/ctype.js';
import { mapsOf } from '../../object/declarations.js';
import type { MapDeclaration } from '../../object/declarations.js';
import { helperOf } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import type { BpfObject } from '../../object/model.js';
import { calledBy } from '../analysis/call-sites.js';
import { helperNumber, prototypeOfHelper } from '../helpers/helpers.js';
import { OUTPUT_HELPERS, PACKET_HELPERS, STORAGE_HELPERS, storageHelper } from './emulated.js';
import type { Emulation } from './emulated.js';
import { ACTS_ON_HOST } from './host-effects.js';
import { only, stackSlotsOf } from './kinds.js';
import type { Kinds } from './kinds.js';
import type { StandInShape, Trap } from './context-memory.js';
import { madeUpStorageName } from './storage.js';

/** These take the stand-in's own context in place of any other, and do the same with it. */
const TAKES_ANY_CONTEXT = /^bpf_(tail_call|perf_event_output|get_stackid|get_stack)$/;

/** These read what the kernel's trampoline keeps beside the context. */
const NEEDS_SESSION = /^bpf_session_/;

/** A program need not check the pointers that these give. */
const NEVER_NULL = /^bpf_(get_local_storage|task_pt_regs|this_cpu_ptr|session_cookie)$/;

/** These differ only in that one may wait for a page, which made-up memory never needs. */
const EQUIVALENTS: Record<string, string> = { bpf_copy_from_user: 'bpf_probe_read_user' };

/** Parameters that take any address, those that take a pointer to bytes, and those that are only handed on. */
const TAKES_ADDRESS = /^(unsafe_ptr|user_ptr|callback_ctx)$/;
const TAKES_BYTES = /^(key|value|data|from|to|src|s1|buf)$/;

export type CallPlan =
  | { readonly does: 'trap'; readonly trap: Trap; readonly gives: 'memory' | 'null' | 'error' }
  | { readonly does: 'emulate'; readonly emulation: Emulation; readonly copied: readonly number[] }
  | {
      readonly does: 'call';
      readonly call: Instruction;
      /** The registers that need the made-up context, and those that need a copy of what they point to. */
      readonly madeUp: readonly number[];
      readonly copied: readonly number[];
    };

function prototypeAt({ btf }: BpfObject, call: Instruction, name: string): Prototype | undefined {
  const helper = helperOf(call);
  if (helper !== undefined) return prototypeOfHelper(helper);
  const id = btf?.find(name, 'func');
  return id === undefined ? undefined : prototypeOf(btf!, id);
}

/** The hash map that stands for the local storage in this register, if that is surely one map. */
function madeUpStorageIn(object: BpfObject, kinds: Kinds): MapDeclaration | undefined {
  const names = kinds.flatMap((kind) => /^storage:(.*)/.exec(kind)?.[1] ?? []).map(madeUpStorageName);
  return names.length === 1 ? mapsOf(object).find(({ name }) => name === names[0]) : undefined;
}

function emulationOf(
  object: BpfObject,
  shape: StandInShape,
  name: string,
  registers: readonly Kinds[],
): CallPlan | undefined {
  const plan = (emulation: Emulation, copied: number[] = []): CallPlan => ({ does: 'emulate', emulation, copied });
  if (STORAGE_HELPERS.test(name) && registers[2]!.includes('kernel')) {
    const map = madeUpStorageIn(object, registers[1]!);
    return map && plan(storageHelper(name, map), only(registers[3]!, 'kernel') && name.endsWith('get') ? [3] : []);
  }
  if (shape.bufferIs === 'packet' && Object.hasOwn(PACKET_HELPERS, name)) return plan(PACKET_HELPERS[name]!);
  // bpf_snprintf takes only a constant format, which is what BPF_SEQ_PRINTF makes.
  const formatsOnStack = name === 'bpf_seq_printf' && stackSlotsOf(registers[2]!).length > 0;
  const isOutput = shape.bufferIs === 'output' && Object.hasOwn(OUTPUT_HELPERS, name) && !formatsOnStack;
  return isOutput ? plan(OUTPUT_HELPERS[name]!) : undefined;
}

export function planCall(
  object: BpfObject,
  shape: StandInShape,
  original: Instruction,
  registers: readonly Kinds[],
): CallPlan {
  const name = calledBy(original)!;
  const call = Object.hasOwn(EQUIVALENTS, name) ? { ...original, imm: helperNumber(EQUIVALENTS[name]!)! } : original;
  const helper = helperOf(call);
  const prototype = prototypeAt(object, call, name);
  const trap = (why: Trap['why']): CallPlan & { does: 'trap' } => ({
    does: 'trap',
    trap: { name, why },
    gives: NEVER_NULL.test(name) ? 'memory' : prototype?.result.kind === 'pointer' ? 'null' : 'error',
  });
  if (ACTS_ON_HOST.test(name)) return trap('acts');
  // That is the cookie of a program that was attached without one.
  if (name === 'bpf_get_attach_cookie')
    return { does: 'emulate', emulation: (code) => code.op('r0', '=', 0), copied: [] };
  if (shape.lacks?.(name)) return { ...trap('missing'), gives: 'null' };
  const emulated = emulationOf(object, shape, name, registers);
  if (emulated) return emulated;
  if (helper === undefined ? NEEDS_SESSION.test(name) : !shape.offers(helper)) return trap('missing');

  const [madeUp, copied]: [number[], number[]] = [[], []];
  for (let register = 1; register <= (prototype?.variadic ? 5 : (prototype?.parameters.length ?? 0)); register++) {
    const kinds = registers[register]!;
    const parameter = prototype!.parameters[register - 1];
    const anything =
      parameter?.type.kind !== 'pointer' ||
      TAKES_ADDRESS.test(parameter.name) ||
      (helper === undefined && !tagBehind(parameter.type));
    const bytes = helper !== undefined && TAKES_BYTES.test(parameter?.name ?? '');
    if (register === 1 && TAKES_ANY_CONTEXT.test(name)) continue;
    if (kinds.includes('context') && (anything || bytes)) madeUp.push(register);
    else if (only(kinds, 'context', 'number')) return trap('missing');
    else if (anything || !only(kinds, 'kernel', 'number')) continue;
    else if (bytes) copied.push(register);
    else return trap('object');
  }
  return { does: 'call', call, madeUp, copied };
}
