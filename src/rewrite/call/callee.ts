/** Works out how a test can call a C function: in which type of program, and with what in each parameter. */
import type { Prototype } from '../../object/ctype-from-btf.js';
import { pointeeOf, tagBehind, tagOf } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import { isProgram } from '../../object/model.js';
import type { BpfFunction } from '../../object/model.js';
import { alignUp } from '../../support/bytes.js';
import { Cursor } from '../../support/cursor.js';
import { Report, resultSizeOf } from './caller.js';
import type { Callee, CalleeParameter } from './caller.js';
import { asInMemory, captureOf } from '../stubs/capture.js';
import type { Environment } from '../stubs/environment.js';
import { flowOf } from '../analysis/flow.js';
import { PACKET_POINTERS } from '../stubs/log-writer.js';
import { dropsResult, holdsPointer } from '../analysis/optimised.js';
import { ARGUMENTS_SIZE } from '../stubs/mock-memory.js';
import { WEAK_OR_SOURCE, checkParameters, functionNamed, refuser } from '../stubs/targets.js';
import type { AnalysedObject } from '../stubs/targets.js';

/** Room behind a pointer, at the least: it may be to an array, or to bytes of no type. */
const LEAST_ROOM = 1 << 14;
const LARGEST_IN_FRAME = 128;

export const isEndName = (name: string): boolean => /^(data_)?end$/.test(name);

/** A type of program that a call can run in. */
export interface CallerType {
  readonly section: string;
  /** The tag of its context's struct. */
  readonly tag: string | undefined;
  /** Whether its programs may read `data` and `data_end`. */
  readonly hasPacket: boolean;
}

export function isCursor(type: CType | undefined): boolean {
  return type?.kind === 'struct' && type.members.some(({ name, type }) => type.kind === 'pointer' && isEndName(name));
}

const isEnd = ({ name, type }: Prototype['parameters'][number]): boolean =>
  isEndName(name) && (pointeeOf(type)?.size ?? 2) <= 1;

export function roleOf(
  { parameters }: Prototype,
  index: number,
  host: CallerType,
  packed: boolean,
): CalleeParameter['role'] {
  const { type } = parameters[index]!;
  const pointee = pointeeOf(type);
  if (!pointee) return packed && (type.kind !== 'integer' || type.size > 8) ? 'copy' : 'scalar';
  if (host.tag !== undefined && tagOf(pointee) === host.tag) return 'context';
  if (isEnd(parameters[index]!)) return 'end';
  const next = parameters.slice(index + 1).find((other) => other.type.kind === 'pointer');
  return next && isEnd(next) && !holdsPointer(pointee) ? 'data' : 'pointer';
}

/** By parameter: whether it is a pointer that the function checks against another, as against the end of a packet. */
function comparedParameters({ object, packs }: AnalysedObject, fn: BpfFunction, { parameters }: Prototype): boolean[] {
  const { compares } = flowOf(object, fn);
  return parameters.map(
    ({ type }, index) => type.kind === 'pointer' && !packs.has(fn.id) && compares.has(`parameter:${index}`),
  );
}

/** `hosts` are in the order of preference. */
export function calleeOf(
  subject: AnalysedObject,
  name: string,
  hosts: readonly CallerType[],
  environment: Pick<Environment, 'kernelBtf'>,
): Callee {
  const { object } = subject;
  const refuse = refuser(`call ${name}()`);
  const [fn, prototype] = functionNamed(subject, name, refuse);
  if (isProgram(fn)) refuse(`it is a program. Run it with programs.${name}.run().`);
  checkParameters(subject, fn, prototype, refuse);
  if (dropsResult(object, fn)) refuse(`clang dropped its result, which no caller read.\n${WEAK_OR_SOURCE}`);

  const pack = subject.packs.get(fn.id);
  const compared = comparedParameters(subject, fn, prototype);
  const wantsPacket = prototype.parameters.some(
    (one, index) => isEnd(one) || isCursor(pointeeOf(one.type)) || compared[index],
  );
  const fitting = hosts.filter(({ hasPacket }) => hasPacket || !wantsPacket);
  const host =
    fitting.find(({ tag }) => tag !== undefined && prototype.parameters.some(({ type }) => tagBehind(type) === tag)) ??
    fitting[0]!;

  const area = new Cursor(Report.SIZE);
  let frameSize = 0;
  const parameters = prototype.parameters.map(({ name, type }, index): CalleeParameter => {
    const role = roleOf(prototype, index, host, pack !== undefined);
    const declared = role === 'copy' ? type : pointeeOf(type);
    const pointee = declared && asInMemory(declared, object, environment.kernelBtf);
    const inFrame =
      (role === 'pointer' || role === 'copy') && pointee!.size <= LARGEST_IN_FRAME && holdsPointer(pointee!);
    const room =
      role === 'pointer' && !inFrame
        ? Math.max(pointee!.size, LEAST_ROOM)
        : role === 'scalar'
          ? 8
          : (pointee?.size ?? 0);
    const frame = inFrame ? -(frameSize += alignUp(room, 8)) : undefined;
    return { name, type, role, pointee, room, offset: area.take(Math.max(room, 8)), frame, compared: compared[index]! };
  });

  const context = { key: host.section, tag: undefined, maxResult: undefined, access: () => undefined };
  const result = captureOf(prototype.result, { object, environment, context, maps: [], packed: pack === 1 });
  const resultOffset = area.take(resultSizeOf(result));
  if (area.at > ARGUMENTS_SIZE) refuse(`its arguments take more than ${ARGUMENTS_SIZE} bytes.`);
  const hasPacket = wantsPacket || (host.hasPacket && parameters.some(({ role }) => role === 'context'));
  const packetContext = hasPacket && host.tag! in PACKET_POINTERS ? host.tag : undefined;
  return {
    name,
    program: `ebpftest_call_${name}`,
    section: host.section,
    packetContext,
    parameters,
    result,
    resultOffset,
    pack,
    frameSize,
  };
}
