/** Arguments such as a function is likely to be called with, in which each pointer leads somewhere. */
import { isBoxed } from '../../mock/recorded.js';
import type { CType } from '../../object/ctype.js';
import type { Callee } from './callee.js';
import { isContextPointer } from './pointee.js';
import type { Pointer } from './pointers.js';

export interface Fillings {
  readonly packet: Uint8Array;
  /** How many bytes stand behind a pointer that may be to a buffer. */
  readonly bufferSize: number;
  /** The value of each parameter that is a number, or that points to one. Members are zero. */
  readonly number: number;
  /** A pointer to a number leads to one number, and not to a buffer of them. */
  readonly single: boolean;
  mapNamed(name: string): unknown;
}

const DEEPEST = 3;

export function typicalArguments(callee: Callee, fillings: Fillings): unknown[] {
  const { packet, bufferSize, number, single, mapNamed } = fillings;
  const { types, packetContext, entries } = callee;
  const context = packetContext ? { data: packet } : {};

  const valueOf = (type: CType, depth: number): unknown => {
    if (type.kind === 'array') return [];
    if (type.kind !== 'struct') return type.kind === 'integer' && !type.enumerators ? number : 0;
    if (depth === DEEPEST || types.isKernels(type)) return {};
    const pointers = types.pointersIn(type);
    const fields = type.members.flatMap(({ name, type }, index) => {
      const pointer = pointers[index];
      if (pointer) return [[name, pointer.use.known ? pointeeOf(pointer, depth + 1) : null]];
      const inner = type.kind === 'struct' && valueOf(type, depth);
      return inner && Object.keys(inner).length > 0 ? [[name, inner]] : [];
    });
    return Object.fromEntries(type.overlapping ? fields.filter(([, value]) => value !== null) : fields);
  };

  const pointeeOf = (pointer: Pointer, depth: number): unknown => {
    const { type, use, role, inner } = pointer;
    const pointee = types.layoutOf(type.target());
    if (role === 'end' || role === 'limit' || pointee.name === 'function') return null;
    if (isContextPointer(pointer, callee) || use.context) return context;
    if (role === 'packet' || (use.packet && packetContext && pointee.size <= 1)) return packet;
    if (use.maps.length > 0) return mapNamed(use.maps[0]!);
    if (inner) return { value: pointeeOf(inner, depth) };
    const [seen, ...others] = use.types;
    const inferred = pointee.size === 0 && seen?.kind === 'struct' && others.length === 0 ? seen : undefined;
    const struct = inferred && valueOf(types.layoutOf(inferred), depth);
    if (struct && Object.keys(struct).length > 0) return struct;
    if (pointee.size <= 1 || (isBoxed(pointee) && use.other && !single)) return new Uint8Array(bufferSize);
    return isBoxed(pointee) ? { value: valueOf(pointee, depth) } : valueOf(pointee, depth);
  };

  return callee.parameters.map(({ type, pointer }, index) => {
    const constant = entries[0]!.constants[index];
    if (constant === undefined) return pointer ? pointeeOf(pointer, 0) : valueOf(type, 0);
    return pointer ? (constant === '0' ? null : constant) : BigInt(constant);
  });
}
