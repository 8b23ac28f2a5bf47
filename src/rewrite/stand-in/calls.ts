/** What becomes of a call to a helper or a kfunc in a stand-in. */
import { prototypeOf } from '../../object/ctype-from-btf.js';
import type { Prototype } from '../../object/ctype-from-btf.js';
import { tagBehind } from '../../object/ctype.js';
import { helperOf } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import type { BpfObject } from '../../object/model.js';
import { calledBy } from '../analysis/call-sites.js';
import { helperNumber, prototypeOfHelper } from '../helpers/helpers.js';
import { only } from './kinds.js';
import type { Kinds } from './kinds.js';
import type { StandInShape, Trap } from './context-memory.js';

/** These would act on the process that runs the tests, or on the machine. */
export const ACTS_ON_HOST =
  /^(bpf_(send_signal\w*|override_return|probe_write_user|sys_bpf|sys_close|clone_redirect)|crash_kexec)$/;

/** These take the stand-in's own context in place of any other, and do the same with it. */
const TAKES_ANY_CONTEXT = /^bpf_(tail_call|perf_event_output|get_stackid|get_stack)$/;

/** A program need not check the pointers that these give. */
const NEVER_NULL = /^bpf_(get_local_storage|task_pt_regs|this_cpu_ptr)$/;

/** These differ only in that one may wait for a page, which made-up memory never needs. */
const EQUIVALENTS: Record<string, string> = { bpf_copy_from_user: 'bpf_probe_read_user' };

/** Parameters that take any address, those that take a pointer to bytes, and those that are only handed on. */
const TAKES_ADDRESS = /^(unsafe_ptr|user_ptr|callback_ctx)$/;
const TAKES_BYTES = /^(key|value|data|from|to|src|s1|buf)$/;

export type CallPlan =
  | { readonly does: 'trap'; readonly trap: Trap; readonly gives: 'memory' | 'null' | 'error' }
  | { readonly does: 'zero' }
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
  const trap = (why: Trap['why']): CallPlan => ({
    does: 'trap',
    trap: { name, why },
    gives: NEVER_NULL.test(name) ? 'memory' : prototype?.result.kind === 'pointer' ? 'null' : 'error',
  });
  if (ACTS_ON_HOST.test(name)) return trap('acts');
  // That is the cookie of a program that was attached without one.
  if (name === 'bpf_get_attach_cookie') return { does: 'zero' };
  if (helper !== undefined && !shape.offers(helper)) return trap('missing');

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
