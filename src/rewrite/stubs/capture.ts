/** How each argument and result of a call is recorded. */
import { essentialName } from '../../object/btf-subset.js';
import type { Btf } from '../../object/btf.js';
import type { Prototype } from '../../object/ctype-from-btf.js';
import { cTypeOf } from '../../object/ctype-from-btf.js';
import { tagOf } from '../../object/ctype.js';
import type { CType, PointerType, StructType } from '../../object/ctype.js';
import type { MapDefinition } from '../../object/declarations.js';
import type { BpfObject } from '../../object/model.js';
import { getOrCreate, lazy } from '../../support/memo.js';
import { CLEARED_ON_FAILURE } from '../helpers/prototypes.js';
import type { Environment, ProgramContext } from './environment.js';
import { MAX_BLOB } from './mock-memory.js';

export type Capture =
  | { readonly as: 'nothing' | 'string' }
  /** `made` is the type of the memory that a test can make up for it, where the real memory cannot be recorded. */
  | { readonly as: 'address'; readonly made?: () => CType | undefined }
  /** A pointer to a function, passed as a number that counts through `names` from `FIRST_FUNCTION`. */
  | { readonly as: 'function'; readonly names: readonly string[] }
  /** The register itself. */
  | { readonly as: 'scalar'; readonly type: CType }
  /** A value too large for a register, which generated code passes by address. */
  | { readonly as: 'copy'; readonly type: CType; readonly followed?: readonly FollowedMember[] }
  /** `size` is the index of a parameter that says how much of it there is. */
  | {
      readonly as: 'pointee';
      readonly type: CType;
      readonly writable: boolean;
      readonly size?: number;
      readonly inArena?: boolean;
      readonly followed?: readonly FollowedMember[];
    }
  | { readonly as: 'buffer'; readonly writable: boolean; readonly size: number }
  | { readonly as: 'context'; readonly type: StructType; readonly packet: 'skb' | 'xdp' | 'linear' | undefined }
  | { readonly as: 'map'; readonly name: string };

/** A pointer inside a struct that is recorded with what it points to. */
export interface FollowedMember {
  /** The names that lead to it from the struct. */
  readonly path: readonly string[];
  readonly offset: number;
  readonly capture: Capture;
}

export interface Signature {
  readonly parameters: readonly { readonly name: string; readonly capture: Capture }[];
  readonly result: Capture;
  /** The parameter whose pointee is zeroed when the result is negative. */
  readonly clearedOnFailure?: number;
}

/** The map that an argument is known to be. */
export interface MapArgument {
  readonly name: string;
  readonly definition: MapDefinition;
}

export interface CaptureOptions {
  readonly object: BpfObject;
  readonly environment: Pick<Environment, 'kernelBtf'>;
  readonly context: ProgramContext;
  /** By parameter. */
  readonly maps: readonly (MapArgument | undefined)[];
  /** The function takes a pack, in which a struct's slot points to it. */
  readonly packed: boolean;
}

/** The verifier rewrites each access to these structs: in memory, a kernel struct of another layout stands there. */
const VIEWS =
  /^(__sk_buff|xdp_md|sk_msg_md|sk_reuseport_md|bpf_(sock|tcp_sock|xdp_sock|sock_ops|sock_addr|sk_lookup|sysctl|sockopt|perf_event_data|map))$/;

const relocatedTags = new WeakMap<object, Set<string>>();

function isRelocated(object: BpfObject, tag: string): boolean {
  const tags = getOrCreate(relocatedTags, object.symbols, () => {
    const ids = new Set(
      [...object.functions.values()].flatMap((fn) => fn.instructions.flatMap(({ core }) => core?.type ?? [])),
    );
    return new Set([...ids].map((id) => object.btf!.type(object.btf!.resolve(id)).name));
  });
  return tag !== '' && tags.has(tag);
}

function withKernelLayout(local: CType, actual: CType): CType {
  if (local.kind !== 'struct' || actual.kind !== 'struct') return actual;
  const members = actual.members.flatMap((member) => {
    const own = local.members.find(({ name }) => name === member.name);
    return own ? [{ ...member, type: withKernelLayout(own.type, member.type) }] : [];
  });
  return { ...actual, members };
}

/** A struct that the object reads through CO-RE has the object's fields, at the kernel's offsets. */
export function asInMemory(type: CType, object: BpfObject, kernelBtf: () => Btf | undefined): CType {
  if (type.kind !== 'struct' || !isRelocated(object, type.tag)) return type;
  const btf = kernelBtf();
  const id = btf?.find(essentialName(type.tag), 'struct', 'union');
  return id === undefined ? type : withKernelLayout(type, cTypeOf(btf!, id));
}

/** The struct of this tag as the program's code reads it, where a prototype only names it. */
function kernelStruct(tag: string | undefined, object: BpfObject, kernelBtf: () => Btf | undefined): CType | undefined {
  if (!tag) return undefined;
  const own = object.btf?.find(tag, 'struct');
  if (own !== undefined) return asInMemory(cTypeOf(object.btf!, own), object, kernelBtf);
  const id = kernelBtf()?.find(tag, 'struct');
  return id === undefined ? undefined : cTypeOf(kernelBtf()!, id);
}

function contextCapture(context: ProgramContext): Capture | undefined {
  const access = context.access();
  return access && { as: 'context', type: access.fields, packet: access.packet };
}

function pointerCapture({ target, toConst }: PointerType, { object, environment, context }: CaptureOptions): Capture {
  const type = target();
  const tag = tagOf(type);
  const isContext = tag !== undefined && tag === context.tag;
  const asContext = isContext && contextCapture(context);
  if (asContext) return asContext;
  // Made-up memory has the layout that the program's code has, be it a view or the kernel's own struct.
  if (type.size > 0 && !isContext && VIEWS.test(tag ?? '')) return { as: 'address', made: () => type };
  if (type.size === 0) return { as: 'address', made: lazy(() => kernelStruct(tag, object, environment.kernelBtf)) };
  if (type.kind === 'integer' && type.char && toConst) return { as: 'string' };
  if (type.size > MAX_BLOB) return { as: 'address' };
  return { as: 'pointee', type: asInMemory(type, object, environment.kernelBtf), writable: !toConst };
}

export function captureOf(type: CType, options: CaptureOptions): Capture {
  if (type.kind === 'void') return { as: 'nothing' };
  if (type.kind === 'pointer') return pointerCapture(type, options);
  return options.packed && (type.kind !== 'integer' || type.size > 8) ? { as: 'copy', type } : { as: 'scalar', type };
}

export function signatureOf({ parameters, result }: Prototype, options: CaptureOptions): Signature {
  const returned = captureOf(result, options);
  return {
    parameters: parameters.map(({ name, type }, index) => {
      const map = options.maps[index];
      return { name, capture: map ? { as: 'map', name: map.name } : captureOf(type, options) };
    }),
    result: returned.as === 'context' ? { as: 'address' } : returned,
  };
}

const BLOOM_FILTER = 30;
const CONTEXT_NAMES = /^(ctx|skb)$/;
const SIZE_NAMES = /size|len$|^sz$|_sz$|^buf_len/;
const RETURNS_VALUE = /^bpf_(map_lookup(_percpu)?_elem|.*storage(_get)?)$/;

/** A helper's prototype says `void *` for much that its parameters' names make clear. */
export function helperSignatureOf(helper: string, prototype: Prototype, options: CaptureOptions): Signature {
  const plain = signatureOf(prototype, options);
  const map = options.maps.find(Boolean)?.definition;
  const parameters = plain.parameters.map(({ name, capture }, index): Signature['parameters'][number] => {
    const { type } = prototype.parameters[index]!;
    if (type.kind !== 'pointer' || capture.as === 'map' || capture.as === 'context') return { name, capture };
    const target = type.target();
    const next = prototype.parameters[index + 1];
    const size = next?.type.kind === 'integer' && SIZE_NAMES.test(next.name) ? index + 1 : undefined;
    const stored = map && (name === 'key' || name === 'value') ? map[name] : undefined;
    const writable = !type.toConst;

    if (index === 0 && CONTEXT_NAMES.test(name)) capture = contextCapture(options.context) ?? capture;
    else if (stored?.size) capture = { as: 'pointee', type: stored, writable: writable && name === 'value' };
    else if (size === undefined || capture.as === 'string' || tagOf(target) !== undefined) {
      if (capture.as === 'pointee' && target.kind === 'struct') capture = { ...capture, size };
    } else capture = { as: 'buffer', size, writable };
    return { name, capture };
  });
  const returnsValue = map && !map.inner && RETURNS_VALUE.test(helper) && prototype.result.kind === 'pointer';
  // A bloom filter's "peek" only reads the value that it is given.
  const cleared =
    map?.type === BLOOM_FILTER ? -1 : parameters.findIndex(({ name }) => name === CLEARED_ON_FAILURE[helper]);
  return {
    parameters,
    result: returnsValue ? { as: 'pointee', type: map.value, writable: true } : plain.result,
    clearedOnFailure: cleared < 0 ? undefined : cleared,
  };
}
