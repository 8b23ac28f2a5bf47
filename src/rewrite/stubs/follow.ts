/** The option `follow`: which pointers inside a struct, and which `void *` parameters, are recorded with what they point to. */
import { VOID, pointeeOf, pointerTo, tagOf } from '../../object/ctype.js';
import type { CType, PointerType, StructType } from '../../object/ctype.js';
import { EbpftestError } from '../../support/errors.js';
import { suggestion } from '../../support/names.js';
import { captureOf } from './capture.js';
import type { Capture, CaptureOptions, FollowedMember } from './capture.js';
import { MAX_BLOB } from './mock-memory.js';
import type { StubVariant, VoidTarget } from './variant.js';

/** How often one member is followed on one way down, as along a list. */
const MOST_REPEATS = 4;

type Types = Pick<StubVariant, 'inMemory' | 'target' | 'contextTag'>;

/** The pointer's type, with all that is known of what it points to. `known` is asked only about a `void *`. */
function resolved({ inMemory, contextTag }: Types, type: PointerType, known: () => VoidTarget): PointerType {
  const target = (type.target().name === 'void' && known()) || type.target();
  const context = contextTag === undefined ? VOID : { ...VOID, name: `struct ${contextTag}` };
  return pointerTo(inMemory(target === 'context' ? context : target), type.toConst);
}

export const memberPointer = (types: Types, holder: CType, name: string, type: PointerType): PointerType =>
  resolved(types, type, () => types.target.voidPointers?.member(holder, name));

/** For a parameter that is a `void *`. */
export function parameterPointer(types: Types, index: number): PointerType | undefined {
  const { type } = types.target.prototype.parameters[index]!;
  const isVoid = type.kind === 'pointer' && type.target().name === 'void';
  return isVoid ? resolved(types, type, () => types.target.voidPointers?.parameter(index)) : undefined;
}

function followedCapture(name: string, type: PointerType, options: CaptureOptions): Capture {
  const capture = captureOf(type, options);
  if (capture.as !== 'address') return capture;
  const reason =
    type.target().size > MAX_BLOB
      ? `${type.target().name} is too large to record: the limit is ${MAX_BLOB} bytes`
      : 'the C does not show a type to record it by';
  throw new EbpftestError('ERR_ARGUMENT', `cannot follow ${name}: ${reason}.`);
}

interface PointerMember extends Omit<FollowedMember, 'capture'> {
  /** What `follow` may call it: by its own struct or by any that embeds that, each by tag or typedef. */
  readonly names: readonly string[];
  readonly holder: StructType;
  readonly type: PointerType;
}

function pointerMembers(holder: StructType): PointerMember[] {
  const owners = [...new Set([tagOf(holder), holder.name])].filter((name) => name && !name.includes(' '));
  const named = (path: readonly string[]): string[] => owners.map((owner) => [owner, ...path].join('.'));
  return holder.members.flatMap(({ name, type, offset }): PointerMember[] => {
    if (type.kind === 'pointer') return [{ names: named([name]), path: [name], offset, holder, type }];
    return (type.kind === 'struct' ? pointerMembers(type) : []).map((inner) => {
      const path = [name, ...inner.path];
      return { ...inner, names: [...named(path), ...inner.names], path, offset: offset + inner.offset };
    });
  });
}

export class Follower {
  readonly #wanted: readonly string[];
  /** The names of all pointers in the structs that are recorded. */
  readonly #seen = new Set<string>();

  constructor(wanted: readonly string[]) {
    this.#wanted = wanted;
  }

  /** The capture of a parameter, which `follow` may name as `function.parameter` if it is a `void *`. */
  parameter(index: number, capture: Capture, types: Types, options: CaptureOptions): Capture {
    const { name: fn, prototype, kind } = types.target;
    const { name: own, type } = prototype.parameters[index]!;
    const name = `${fn}.${own}`;
    const isVoid = kind === 'function' && capture.as === 'address' && pointeeOf(type)?.name === 'void';
    if (isVoid) this.#seen.add(name);
    const typed =
      isVoid && this.#wanted.includes(name) && followedCapture(name, parameterPointer(types, index)!, options);
    return this.following(typed || capture, types, options);
  }

  /** The capture, with the members that are to be followed. `above` are those that led to it. */
  following(capture: Capture, types: Types, options: CaptureOptions, above: readonly string[] = []): Capture {
    if (this.#wanted.length === 0 || (capture.as !== 'pointee' && capture.as !== 'copy')) return capture;
    if (capture.type.kind !== 'struct') return capture;
    const followed = pointerMembers(capture.type).flatMap(({ names, path, offset, holder, type }) => {
      for (const name of names) this.#seen.add(name);
      const name = names.find((one) => this.#wanted.includes(one));
      if (!name || above.filter((one) => one === name).length >= MOST_REPEATS) return [];
      const own = followedCapture(name, memberPointer(types, holder, path.at(-1)!, type), options);
      return [{ path, offset, capture: this.following(own, types, options, [...above, name]) }];
    });
    return followed.length > 0 ? { ...capture, followed } : capture;
  }

  /** Throws for a name that nothing recorded has. */
  checkAllFound(): void {
    const missing = this.#wanted.find((name) => !this.#seen.has(name));
    if (missing === undefined) return;
    throw new EbpftestError(
      'ERR_NAME',
      `Cannot follow ${missing}: nothing that a mock or spy records has a pointer of that name. ${suggestion(missing, this.#seen)}`,
    );
  }
}
