/** Chooses the type of program that a function is called from. */
import type { LoadOptions } from '../../api/spec.js';
import { typeNamed, typeOfSection } from '../../kernel/program-types.js';
import type { ProgramType } from '../../kernel/program-types.js';
import { reachableFrom } from '../../object/call-graph.js';
import { tagOf } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import { isLoad } from '../../object/instruction.js';
import { programsOf } from '../../object/model.js';
import type { BpfFunction } from '../../object/model.js';
import { runningType } from './stand-in-type.js';
import { isMadeUp } from '../run/made-up/made-up-type.js';
import { canRun } from '../run/runner.js';
import type { Build } from '../source/source.js';
import type { CalleeTypes, Parameter } from '../call/callee.js';
import type { Definition } from '../call/definition.js';
import type { Pointer } from '../call/pointers.js';

const PACKET_TYPES = ['xdp', 'tc', 'action', 'lwt_in', 'lwt_out', 'lwt_xmit'];
const BY_CONTEXT: Record<string, string> = { __sk_buff: 'tc', xdp_md: 'xdp' };
const DEEPEST = 3;

const hasPacket = (type: ProgramType): boolean => PACKET_TYPES.includes(type.name) && !isMadeUp(type);

/** The offsets in `__sk_buff` from `family` to `local_port`. */
const SOCKET_FIELDS = { from: 88, to: 140 };

const mayReadSocket = ({ object }: Build, entry: BpfFunction): boolean =>
  reachableFrom(object, [entry]).some(({ instructions }) =>
    instructions.some((one) => isLoad(one) && one.off >= SOCKET_FIELDS.from && one.off < SOCKET_FIELDS.to),
  );

/** The function's pointers by depth: its parameters, then the members of what they point to, and so on. */
function pointersByDepth(parameters: readonly Parameter[], types: CalleeTypes): Pointer[][] {
  const seen = new Set<CType>();
  const within = (type: CType): Pointer[] => {
    if (type.kind !== 'struct' || types.isKernels(type) || seen.has(type)) return [];
    seen.add(type);
    return type.members.flatMap((member, index) => types.pointersIn(type)[index] ?? within(member.type));
  };
  const behind = ({ type, use, inner }: Pointer): Pointer[] => {
    if (inner) return [inner];
    return use.context ? [] : (type.target().size > 0 ? [type.target()] : use.types).flatMap(within);
  };
  const levels = [parameters.flatMap(({ pointer, type }) => pointer ?? within(type))];
  while (levels.length <= DEEPEST) levels.push(levels.at(-1)!.flatMap(behind));
  return levels;
}

const declaredTypeOf = ({ name, section }: BpfFunction, { types = {} }: LoadOptions): ProgramType | undefined =>
  Object.hasOwn(types, name) ? typeNamed(types[name]!) : typeOfSection(section);

export function servesDevmap({ object }: Build, { origins }: Definition, options: LoadOptions): boolean {
  const devmaps = programsOf(object).filter((fn) => declaredTypeOf(fn, options)?.name === 'xdp_devmap');
  return devmaps.some(({ name }) => origins.programs().includes(name));
}

/** The types of the file's programs, as they are run: those that call the function first, and of those the loaded ones. */
function* programTypes(build: Build, { origins, entries }: Definition, options: LoadOptions): Generator<ProgramType> {
  const { programs = [] } = options;
  const callers = new Set(origins.programs());
  const rank = ({ name }: BpfFunction): number => 2 * Number(callers.has(name)) + Number(programs.includes(name));
  const entry = build.object.functions.get(entries[0]!.id)!;
  for (const fn of programsOf(build.object).sort((a, b) => rank(b) - rank(a))) {
    const own = declaredTypeOf(fn, options);
    const type = own && runningType(build, fn, own, options);
    if (!type) continue;
    // A tc program has real helpers for the packet, and lacks only the fields of the socket.
    if (type.name === 'sk_skb' && !mayReadSocket(build, entry)) yield typeNamed('tc')!;
    else if (isMadeUp(type)) {
      // What it is loaded as depends on the code that runs, which is the function's.
      const forFunction = runningType(build, { ...fn, instructions: entry.instructions }, own, options);
      yield isMadeUp(forFunction) ? ({ ...type, standIn: forFunction.standIn } as ProgramType) : type;
    } else if (canRun(type) && type.name !== 'flow_dissector') yield type;
    // What a tracer calls has the most helpers in common with a raw tracepoint.
    else yield typeNamed(BY_CONTEXT[type.context ?? ''] ?? 'raw_tp')!;
  }
  for (const fallback of ['tc', 'xdp', 'sk_lookup']) yield typeNamed(fallback)!;
}

/** `packetContext` is the tag of the context, where the call has a packet. */
export function programTypeFor(
  build: Build,
  definition: Definition,
  parameters: readonly Parameter[],
  types: CalleeTypes,
  options: LoadOptions,
): { type: ProgramType; packetContext: string | undefined } {
  const levels = pointersByDepth(parameters, types);
  const all = levels.flat();
  const isPacket = ({ role }: Pointer): boolean => role === 'end' || role === 'packet';
  const needsPacket = [...levels[0]!, ...levels[1]!, ...all.filter(({ use }) => use.known)].some(isPacket);
  const mayBeContext = all.filter(({ use }) => use.context || !use.known);
  const tags = new Set(mayBeContext.map(({ type }) => tagOf(type.target())));
  const fitting = [...programTypes(build, definition, options)].filter((type) => hasPacket(type) || !needsPacket);
  const type = fitting.find(({ context }) => context && tags.has(context)) ?? fitting[0]!;
  const mayHavePacket = tags.has(type.context) || all.some(({ use }) => use.context || use.packet);
  return { type, packetContext: hasPacket(type) && (needsPacket || mayHavePacket) ? type.context : undefined };
}
