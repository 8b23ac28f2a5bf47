/**
 * The pass that records each call of bpf_trace_printk() and bpf_trace_vprintk().
 *
 * The call itself stays, so the verifier and the kernel check it as usual. A format may be made at run time, so the
 * record holds all that any argument could point to. The memory is laid out as follows:
 *
 *     CALL  the last call's r1 to r5, then its result, then its arguments
 *     USED  how many bytes of the log are written, then the log
 *
 * A record is the result and the number of arguments, 32 bits each, and the format. Then for each argument come its
 * value, the 16 bytes that it points to and the string that it points to. A string is a length or errno, in 64 bits, and
 * bytes padded to 8.
 */
import { Assembler, register } from '../object/assembler.js';
import type { Register } from '../object/assembler.js';
import { reachableFrom } from '../object/call-graph.js';
import { helperOf, inPlaceOf } from '../object/instruction.js';
import type { Instruction } from '../object/instruction.js';
import { editable } from '../object/model.js';
import type { BpfFunction, BpfObject } from '../object/model.js';
import { EbpftestError } from '../support/errors.js';
import { CallSites } from './analysis/call-sites.js';
import { addGlobalFunction } from './global-function.js';
import { Helper } from './helpers/helpers.js';

const RECORDER = 'ebpftest_record_print';

const MOST_ARGUMENTS = 12;
const MOST_FORMAT = 4096;
/** The kernel has this much room for all the arguments of one line. */
export const ARGUMENT_ROOM = 512;
export const ADDRESS_SIZE = 16;

const Call = { FORMAT: 0, DATA: 16, DATA_SIZE: 24, RESULT: 40, ARGUMENTS: 48 } as const;
export const PRINTS_USED = Call.ARGUMENTS + 8 * MOST_ARGUMENTS;
export const PRINTS = PRINTS_USED + 8;
/** Nothing is recorded once this many bytes are used, and the count is set to `OVERFLOWED`. */
const PRINTS_LIMIT = (8 << 20) - (16 << 10);
export const OVERFLOWED = 8 << 20;
export const PRINTS_SIZE = PRINTS + OVERFLOWED + 2 * MOST_FORMAT;

/** r6 is the memory, r7 the count of used bytes, r8 that of the arguments, and r9 the place of the next bytes. */
function recorderCode(fd: number): Instruction[] {
  const code = new Assembler().valueAddress('r6', fd, 0).load('r7', 8, 'r6', PRINTS_USED);
  const done = Symbol();
  const advance = (by: number | Register): Assembler =>
    code
      .op('r7', '+=', by)
      .op('r7', '&=', OVERFLOWED - 8)
      .op('r9', '=', 'r6')
      .op('r9', '+=', 'r7');
  const copy = (helper: number, to: number, size: number, pointer: number): Assembler =>
    code
      .op('r1', '=', 'r9')
      .op('r1', '+=', PRINTS + to)
      .op('r2', '=', size)
      .load('r3', 8, 'r6', pointer)
      .callHelper(helper);
  /** Takes the length from r0. Going through memory makes the verifier forget which helper gave it. */
  const endString = (): void => {
    code.store('r9', PRINTS, 8, 'r0').load('r0', 8, 'r9', PRINTS);
    code.op('r1', '=', 'r0').op('r1', 's>>=', 63).op('r1', '^=', -1).op('r0', '&=', 'r1').op('r0', '+=', 15);
    advance('r0');
  };

  code.unless('r7', '<', PRINTS_LIMIT, () => code.op('r7', '=', OVERFLOWED).goto(done));
  advance(0);
  code.load('r8', 8, 'r6', Call.DATA_SIZE).op('r8', '>>=', 3);
  code.unless('r8', '<=', MOST_ARGUMENTS, () => code.op('r8', '=', MOST_ARGUMENTS));
  code
    .load('r1', 8, 'r6', Call.RESULT)
    .store('r9', PRINTS, 4, 'r1')
    .store('r9', PRINTS + 4, 4, 'r8');
  advance(8);
  copy(Helper.PROBE_READ_KERNEL_STR, 8, MOST_FORMAT, Call.FORMAT);
  endString();
  code.op('r1', '=', 'r6').op('r1', '+=', Call.ARGUMENTS).op('r2', '=', 'r8').op('r2', '<<=', 3);
  code.load('r3', 8, 'r6', Call.DATA).callHelper(Helper.PROBE_READ_KERNEL);
  for (let index = 0; index < MOST_ARGUMENTS; index++) {
    const argument = Call.ARGUMENTS + 8 * index;
    const [inKernel, copied] = [Symbol(), Symbol()];
    code.jumpIf('r8', '<=', index, done).load('r1', 8, 'r6', argument).store('r9', PRINTS, 8, 'r1');
    copy(Helper.PROBE_READ_KERNEL, 8, ADDRESS_SIZE, argument);
    // That fails as a whole for an IPv4 address at the end of what is mapped.
    copy(Helper.PROBE_READ_KERNEL, 8, 4, argument);
    advance(8 + ADDRESS_SIZE);
    code.load('r1', 8, 'r6', argument).jumpIf('r1', 's<', 0, inKernel);
    copy(Helper.PROBE_READ_USER_STR, 8, ARGUMENT_ROOM, argument).goto(copied).mark(inKernel);
    copy(Helper.PROBE_READ_KERNEL_STR, 8, ARGUMENT_ROOM, argument).mark(copied);
    endString();
  }
  return code.mark(done).store('r6', PRINTS_USED, 8, 'r7').op('r0', '=', 0).exit().instructions;
}

function recorded(call: Instruction, count: number, fd: number): Instruction[] {
  const code = new Assembler().valueAddress('r0', fd, 0).store('r0', Call.FORMAT, 8, 'r1');
  const isPlain = helperOf(call) === Helper.TRACE_PRINTK;
  if (isPlain) for (let i = 0; i < count; i++) code.store('r0', Call.ARGUMENTS + 8 * i, 8, register(3 + i));
  else code.store('r0', Call.DATA, 8, 'r3').store('r0', Call.DATA_SIZE, 8, 'r4');
  code.callHelper(call.imm).valueAddress('r1', fd, 0).store('r1', Call.RESULT, 8, 'r0');
  if (isPlain) {
    code.op('r2', '=', 'r1').op('r2', '+=', Call.ARGUMENTS).store('r1', Call.DATA, 8, 'r2');
    code.store('r1', Call.DATA_SIZE, 8, 8 * count);
  }
  code.callFunction(RECORDER).valueAddress('r0', fd, 0).load('r0', 8, 'r0', Call.RESULT);
  return inPlaceOf(call, code.instructions);
}

const isPrint = (instruction: Instruction): boolean =>
  helperOf(instruction) === Helper.TRACE_PRINTK || helperOf(instruction) === Helper.TRACE_VPRINTK;
const prints = ({ instructions }: BpfFunction): boolean => instructions.some(isPrint);

/** A timer's or a workqueue's callback runs at any time, and would write into the lines of whatever test runs then. */
function refuseLatePrints(object: BpfObject, sites: CallSites, reachable: readonly BpfFunction[]): void {
  for (const { callback, setter, site } of sites.deferredCallbacks()) {
    const fn = object.functions.get(callback)!;
    if (!reachable.includes(site.caller) || !reachableFrom(object, [fn]).some(prints)) continue;
    throw new EbpftestError(
      'ERR_UNSUPPORTED',
      `Cannot capture bpf_printk: the callback ${fn.name}() prints, and the kernel runs it when no run is under way. ` +
        `Mock ${setter}, and test the callback with the option call.`,
    );
  }
}

/** `fd` is an array map with one value of `PRINTS_SIZE` bytes. */
export function recordPrints(object: BpfObject, programs: readonly BpfFunction[], fd: number): BpfObject {
  const reachable = reachableFrom(
    object,
    programs.map(({ id }) => object.functions.get(id)!),
  );
  const printing = reachable.filter(prints);
  if (printing.length === 0) return object;
  const sites = new CallSites(object);
  refuseLatePrints(object, sites, reachable);
  const result = editable(object);
  addGlobalFunction(result, { name: RECORDER, note: 'the capture of bpf_printk', instructions: recorderCode(fd) });
  for (const caller of printing) {
    const instructions = caller.instructions.flatMap((instruction, index) =>
      isPrint(instruction)
        ? recorded(instruction, sites.registersSet({ caller, index, instruction }, 2) - 2, fd)
        : instruction,
    );
    result.functions.set(caller.id, { ...caller, instructions });
  }
  return result;
}
