/** Which programs run on made-up input, and as what. */
import type { LoadOptions } from '../../api/spec.js';
import { offersHelper } from '../../kernel/helper-support.js';
import type { LoadFailure } from '../../kernel/load.js';
import { typeNamed, typeOfSection } from '../../kernel/program-types.js';
import type { ProgramType } from '../../kernel/program-types.js';
import { reachableFrom } from '../../object/call-graph.js';
import { prototypeOf } from '../../object/ctype-from-btf.js';
import { pointeeOf, tagOf } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import { mapLoadedBy } from '../../object/declarations.js';
import { editable } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { calledBy } from '../../rewrite/analysis/call-sites.js';
import { PAST_CONTEXT, isLoadPastContext } from '../../rewrite/stand-in/context-memory.js';
import { addPlainXdp } from '../../rewrite/stand-in/egress.js';
import { ACTS_ON_HOST } from '../../rewrite/stand-in/host-effects.js';
import { withStandIns } from '../../rewrite/stand-in/pass.js';
import { lazy } from '../../support/memo.js';
import { argumentArray, rawArguments } from '../run/made-up/btf-arguments.js';
import type { ContextLayout, MadeUpProgram } from '../run/made-up/context-layout.js';
import { contextMemory } from '../run/made-up/context-memory.js';
import { iterator } from '../run/made-up/iterator.js';
import { layoutFor } from '../run/made-up/kernel-types.js';
import { isMadeUp } from '../run/made-up/made-up-type.js';
import type { MadeUpType } from '../run/made-up/made-up-type.js';
import { registers } from '../run/made-up/pt-regs.js';
import { fields } from '../run/made-up/struct-context.js';
import { structOps } from '../run/made-up/struct-ops.js';
import { tracepoint } from '../run/made-up/tracepoint.js';
import { canCopyAsXdp, isXdpForMap } from '../run/test-run/xdp-for-maps.js';
import type { Build } from '../source/source.js';
import type { SelectedProgram } from './selected-program.js';

/** By the name of the type. The second argument is the tag of the type's context. */
const LAYOUTS: Record<string, (program: MadeUpProgram, tag?: string) => ContextLayout> = {
  kprobe: registers,
  uprobe: registers,
  tracepoint,
  raw_tp: rawArguments,
  raw_tp_writable: rawArguments,
  tracing: (program) => (program.kind === 'iter' ? iterator(program) : argumentArray(program)),
  struct_ops: structOps,
  lsm: argumentArray,
  perf_event: fields,
  cgroup_sock: fields,
  cgroup_sock_addr: fields,
  cgroup_sockopt: fields,
  cgroup_sysctl: fields,
  cgroup_device: fields,
  sockops: fields,
  sk_msg: fields,
  sk_skb: fields,
  sk_reuseport: fields,
};

/** What a raw tracepoint may not even have in its maps. */
const LOCKS = /^bpf_(spin_lock|timer|wq|list_head|rb_root)$/;

function holdsLock(type: CType): boolean {
  if (type.kind === 'array') return holdsLock(type.element);
  return type.kind === 'struct' && (LOCKS.test(type.tag) || type.members.some((member) => holdsLock(member.type)));
}

/** A raw tracepoint has the most helpers in common with all of them. */
function standInFor(object: BpfObject, fn: BpfFunction): ProgramType {
  const locks = reachableFrom(object, [fn]).some(({ instructions }) =>
    instructions.some((one) => {
      const map = one.symbol && mapLoadedBy(object, one);
      return map ? holdsLock((map.inner ?? map).value) : calledBy(one) === 'bpf_spin_lock';
    }),
  );
  return typeNamed(locks ? 'tc' : 'raw_tp')!;
}

export type MockOptions = Pick<LoadOptions, 'mock' | 'spy' | 'call'>;

/** The kernel runs a raw tracepoint as it is, unless it must be kept from acting or be handed made-up typed pointers. */
function runsAsItIs({ sites }: Build, { mock = [], spy = [], call = [] }: MockOptions): boolean {
  return (
    call.length === 0 &&
    ![...mock, ...spy].includes('bpf_get_current_task_btf') &&
    !sites.called.some((name) => ACTS_ON_HOST.test(name))
  );
}

/** The type by which `fn` is run, given its own. */
export function runningType(build: Build, fn: BpfFunction, type: ProgramType, options: MockOptions): ProgramType {
  const { object } = build;
  const section = typeOfSection(fn.section)?.name === type.name ? fn.section : '';
  const [, kind, target] = /^\??([^/]*?)(?:\.s)?(?:\/|$)(.*)/s.exec(section)! as unknown as [string, string, string];
  if (!Object.hasOwn(LAYOUTS, type.name)) return type;
  if (type.name === 'raw_tp' && type.flags === 0 && runsAsItIs(build, options)) return type;
  const parameter = fn.type === undefined ? undefined : prototypeOf(object.btf!, fn.type).parameters[0]?.type;
  const declared = pointeeOf(parameter);
  const standIn = standInFor(object, fn);
  const madeUp: MadeUpType = {
    ...type,
    context: type.context ?? (declared && tagOf(declared)),
    standIn,
    layout: lazy(() =>
      LAYOUTS[type.name]!(
        { object, fn, kind, target, standIn, context: declared && layoutFor(declared, object) },
        type.context,
      ),
    ),
  };
  return madeUp;
}

export interface StandIns {
  readonly object: BpfObject;
  /** With the copies of programs for devmaps and cpumaps. */
  readonly programs: readonly SelectedProgram[];
}

function withXdpCopies(original: BpfObject, programs: readonly SelectedProgram[], plain: BpfObject): StandIns {
  const copied = programs.filter(({ fn, type }) => isXdpForMap(type) && canCopyAsXdp(plain, fn));
  if (copied.length === 0) return { object: original, programs };
  const object = editable(original);
  const copies = copied.map(({ fn }) => {
    const copy = addPlainXdp(object, object.functions.get(fn.id)!, contextMemory);
    return { fn: copy, type: typeOfSection(copy.section)!, force: false };
  });
  return { object, programs: [...programs, ...copies] };
}

/** Gives `object` itself if the kernel can run all of these programs. `plain` is the object before any pass. */
export function standingIn(object: BpfObject, programs: readonly SelectedProgram[], plain: BpfObject): StandIns {
  const shapes = programs.flatMap(({ fn, type }) => {
    if (!isMadeUp(type)) return [];
    const offers = (helper: number): boolean => offersHelper(type.standIn, helper);
    return [[fn.id, { ...type.layout(), section: type.standIn.name, offers }] as const];
  });
  const rewritten = shapes.length === 0 ? object : withStandIns(object, new Map(shapes), contextMemory());
  return withXdpCopies(rewritten, programs, plain);
}

/** The verifier's words for a CO-RE relocation that libbpf could not do, before and after libbpf has reworded them. */
const FAILED_RELOCATION = /invalid CO-RE relocation|unknown#195896080/;

/** What to say first when the verifier refuses a stand-in. */
export function standInNote(programs: readonly SelectedProgram[], { program, log }: LoadFailure): string | undefined {
  const { fn, type } = programs.find(({ fn }) => fn.name === program) ?? {};
  const end = log.slice(-2000);
  // A field that the kernel lacks is refused in a program of any type.
  if (!fn || !type || !isMadeUp(type) || FAILED_RELOCATION.test(end)) return undefined;
  const unknownHelper = Number(/unknown#(\d+)/.exec(end)?.[1]);
  if (isLoadPastContext(unknownHelper)) {
    const offset = unknownHelper - PAST_CONTEXT;
    return (
      `${program}() reads value ${Math.floor(offset / 8) + 1} of its context, and ${fn.section} has only ${type.layout().size! / 8} in this kernel, with its result if it gets one. ` +
      'The kernel would refuse the program. Compare its parameters with those of its target.'
    );
  }
  const [, helper, kfunc] = /\) call (\w+)#\d+\n(?![^]*\n\d+: \()|kernel function (\w+)/.exec(end) ?? [];
  const called = kfunc ?? helper;
  return (
    `To run on made-up input, ${program}() is loaded as a ${type.standIn.name} program, and as that the verifier refuses it.` +
    (called ? `\nIf this call needs a ${type.name} program, mock it: load({ mock: ['${called}'] }).` : '')
  );
}
