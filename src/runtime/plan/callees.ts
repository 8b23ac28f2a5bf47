/** The functions named in `call`: the type of program that each is called from, and the programs that call them. */
import type { LoadOptions } from '../../api/spec.js';
import { kernelBtf } from '../../kernel/kernel-btf.js';
import { typeNamed, typeOfSection } from '../../kernel/program-types.js';
import type { ProgramType } from '../../kernel/program-types.js';
import { editable, programsOf } from '../../object/model.js';
import type { BpfObject } from '../../object/model.js';
import { CallSites } from '../../rewrite/analysis/call-sites.js';
import { calleeOf } from '../../rewrite/call/callee.js';
import { PLAIN_CALL, addCaller } from '../../rewrite/call/caller.js';
import type { CallShape, Callee } from '../../rewrite/call/caller.js';
import { isMadeUp } from '../run/made-up/made-up-type.js';
import { canRun } from '../run/runner.js';
import type { Build } from '../source/source.js';
import type { SelectedProgram } from './selected-program.js';
import { runningType } from './stand-in-type.js';

export interface PlannedCallee {
  readonly callee: Callee;
  readonly type: ProgramType;
}

/** By function. With `null`, the program that calls it is left out until the first call shows its arguments. */
export type CallShapes = Readonly<Record<string, CallShape | null>>;

const PACKET_TYPES = ['xdp', 'tc', 'action', 'lwt_in', 'lwt_out', 'lwt_xmit'];

/** The types of program that a call of this function could run in, the likeliest first. */
function callerTypesFor(build: Build, name: string, options: LoadOptions): ProgramType[] {
  const [{ object, sites }, { types = {} }] = [build, options];
  const callers = sites.leadingTo([name]);
  const programs = programsOf(object).sort((a, b) => Number(callers.has(b.id)) - Number(callers.has(a.id)));
  const own = programs.flatMap((fn) => {
    const type = Object.hasOwn(types, fn.name) ? typeNamed(types[fn.name]!) : typeOfSection(fn.section);
    return type ? runningType(build, fn, type, options) : [];
  });
  // What a tracer calls has the most helpers in common with a raw tracepoint.
  const byContext: Record<string, string> = { __sk_buff: 'tc', xdp_md: 'xdp' };
  const runnable = own.map((type) =>
    canRun(type) && type.name !== 'flow_dissector' ? type : typeNamed(byContext[type.context ?? ''] ?? 'raw_tp')!,
  );
  return [...runnable, ...['tc', 'xdp', 'sk_lookup'].map((fallback) => typeNamed(fallback)!)];
}

export function planCallee(build: Build, name: string, options: LoadOptions): PlannedCallee {
  const types = callerTypesFor(build, name, options);
  const callers = types.map((type, index) => ({
    // Made-up programs of one type may each have another context.
    section: isMadeUp(type) ? `${type.name}/${index}` : type.name,
    tag: type.context,
    hasPacket: PACKET_TYPES.includes(type.name),
  }));
  const callee = calleeOf(build, name, callers, { kernelBtf });
  return { callee, type: types[callers.findIndex(({ section }) => section === callee.section)]! };
}

/** The object with a generated program for each callee. `fd` is that of the memory that holds the arguments. */
export function withCallers(
  build: Build,
  callees: readonly PlannedCallee[],
  shapes: CallShapes,
  fd: number,
): { object: BpfObject; sites: CallSites; callers: SelectedProgram[] } {
  if (callees.length === 0) return { object: build.object, sites: build.sites, callers: [] };
  const object = editable(build.object);
  const callers = callees.flatMap(({ callee, type }) => {
    const shape = Object.hasOwn(shapes, callee.name) ? shapes[callee.name] : PLAIN_CALL;
    addCaller(object, callee, shape ?? PLAIN_CALL, fd);
    return shape ? [{ fn: object.functions.get(callee.program)!, type, force: true }] : [];
  });
  return { object, sites: new CallSites(object, build.packs), callers };
}
