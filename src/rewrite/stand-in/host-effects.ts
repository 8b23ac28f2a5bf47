/**
 * The pass that keeps a test-run from acting on the machine. The kernel would really send a cloned packet or a signal,
 * and really attach a program, so each such call becomes code that gives its result and does nothing else.
 */
import { Assembler } from '../../object/assembler.js';
import { reachableFrom } from '../../object/call-graph.js';
import { inPlaceOf } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import { editable, setLicence } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { calledBy } from '../analysis/call-sites.js';
import { helperNumber } from '../helpers/helpers.js';

const ACTING = [
  /bpf_(send_signal\w*|override_return|probe_write_user|sys_bpf|sys_close|clone_redirect)/,
  /crash_kexec|bpf_(sock_destroy|oom_kill_process|out_of_memory)|hid_bpf_(hw_\w+|(try_)?input_report)/,
  /scx_bpf_(kick_cpu|(create|destroy)_dsq|(exit|error)_bstr|cpuperf_set|dsq_(move|reenq)\w*|reenqueue_local\w*)/,
  /scx_bpf_(test_and_clear_cpu_idle|pick_(idle|any)_cpu\w*|select_cpu\w*|task_set_\w+)/,
];

/** The helpers and kfuncs that would act on the process that runs the tests, or on the machine. */
export const ACTS_ON_HOST = new RegExp(`^(${ACTING.map(({ source }) => source).join('|')})$`);

const MOST_DESCRIPTORS = 1 << 16;

/** The pass's memory has a word of scratch, and then a byte for each descriptor: 1 if a program opened it. */
const OPENED = 8;
export const HOST_MEMORY_SIZE = OPENED + MOST_DESCRIPTORS;

export interface HostEnvironment {
  /** Of a map whose only value has `HOST_MEMORY_SIZE` bytes. */
  fd(): number;
  /** Whether this program's type has this helper. */
  offers(program: BpfFunction, helper: number): boolean;
}

const [EPERM, EBADF, ENODEV, EINVAL] = [1, 9, 19, 22];
const INGRESS = 1;
const checkMtu = (): number => helperNumber('bpf_check_mtu')!;

/** Commands of bpf(2) that touch only what the process owns: those that open a descriptor, and those that do not. */
const OPENING = { MAP_CREATE: 0, PROG_LOAD: 5, BTF_LOAD: 18 };
const ON_MAPS = { MAP_UPDATE_ELEM: 2, MAP_DELETE_ELEM: 3, MAP_FREEZE: 22 };

/** Fails as the helper does for bad flags or a device that does not exist. bpf_check_mtu looks a device up. */
function cloneRedirect(code: Assembler, fd: number, findsDevices: boolean): void {
  const [invalid, done] = [Symbol(), Symbol()];
  code.op('r2', '<<=', 32).op('r2', '>>=', 32).jumpIf('r2', '==', 0, invalid).jumpIf('r3', '>', INGRESS, invalid);
  if (findsDevices) {
    code.valueAddress('r3', fd, 0).store('r3', 0, 4, 0).op('r4', '=', 0).op('r5', '=', 0).callHelper(checkMtu());
    code.op('r0', '<<=', 32).op('r0', 's>>=', 32).jumpIf('r0', '==', -ENODEV, invalid);
  }
  code.op('r0', '=', 0).goto(done).mark(invalid).op('r0', '=', -EINVAL).mark(done);
}

function systemCall(code: Assembler, fd: number, call: Instruction): void {
  const [opening, onMaps, done] = [Symbol(), Symbol(), Symbol()];
  for (const command of Object.values(OPENING)) code.jumpIf('r1', '==', command, opening);
  for (const command of Object.values(ON_MAPS)) code.jumpIf('r1', '==', command, onMaps);
  code.op('r0', '=', -EPERM).goto(done);
  code.mark(onMaps).emit(call).goto(done);
  code.mark(opening).emit(call).jumpIf('r0', '>=', MOST_DESCRIPTORS, done);
  code.valueAddress('r1', fd, OPENED).op('r1', '+=', 'r0').store('r1', 0, 1, 1).mark(done);
}

/** Any other descriptor is Node's or a collection's. */
function closeOwn(code: Assembler, fd: number, call: Instruction): void {
  const done = Symbol();
  code.op('r0', '=', -EBADF).op('r1', '<<=', 32).op('r1', '>>=', 32).jumpIf('r1', '>=', MOST_DESCRIPTORS, done);
  code.valueAddress('r2', fd, OPENED).op('r2', '+=', 'r1').load('r3', 1, 'r2', 0).jumpIf('r3', '==', 0, done);
  code.store('r2', 0, 1, 0).emit(call).mark(done);
}

const acts = (instruction: Instruction): boolean =>
  instruction.callee === undefined && ACTS_ON_HOST.test(calledBy(instruction) ?? '');

/** Gives `original` itself if none of these programs can reach such a call. */
export function withoutActingCalls(
  original: BpfObject,
  programs: readonly BpfFunction[],
  environment: HostEnvironment,
): BpfObject {
  const acting = reachableFrom(original, programs).filter(({ instructions }) => instructions.some(acts));
  if (acting.length === 0) return original;
  const object = editable(original);
  // bpf_check_mtu needs it. The kernel judges the user's own licence on the original.
  setLicence(object, 'GPL');
  for (const fn of acting) {
    const findsDevices = (): boolean =>
      programs.every((one) => environment.offers(one, checkMtu()) || !reachableFrom(original, [one]).includes(fn));
    const instructions = fn.instructions.flatMap((instruction) => {
      if (!acts(instruction)) return instruction;
      const [code, name] = [new Assembler(), calledBy(instruction)];
      const call = { ...instruction, line: undefined };
      if (name === 'bpf_clone_redirect') cloneRedirect(code, environment.fd(), findsDevices());
      else if (name === 'bpf_sys_bpf') systemCall(code, environment.fd(), call);
      else if (name === 'bpf_sys_close') closeOwn(code, environment.fd(), call);
      else code.op('r0', '=', 0);
      // The last label needs an instruction to stand on.
      return inPlaceOf(instruction, code.op('r0', '=', 'r0').instructions);
    });
    object.functions.set(fn.id, { ...fn, instructions });
  }
  return object;
}
