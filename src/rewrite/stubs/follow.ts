/** The option `follow`: which pointers inside a recorded struct are recorded with what they point to. */
import { pointerTo, tagOf } from '../../object/ctype.js';
import type { CType, PointerType, StructType } from '../../object/ctype.js';
import { EbpftestError } from '../../support/errors.js';
import { suggestion } from '../../support/names.js';
import { captureOf } from './capture.js';
import type { Capture, CaptureOptions, FollowedMember } from './capture.js';
import type { StubVariant } from './variant.js';

/** How often one member is followed on one way down, as along a list. */
const MOST_REPEATS = 4;

type Types = Pick<StubVariant, 'inMemory' | 'target'>;

/** The type of a pointer that is a member of a struct, with all that is known of what it points to. */
export function memberPointer(
  { inMemory, target }: Types,
  holder: CType,
  name: string,
  type: PointerType,
): PointerType {
  const known = (type.target().name === 'void' && target.memberType?.(holder, name)) || type.target();
  return pointerTo(inMemory(known), type.toConst);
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

  /** The capture, with the members that are to be followed. `above` are those that led to it. */
  following(capture: Capture, types: Types, options: CaptureOptions, above: readonly string[] = []): Capture {
    if (this.#wanted.length === 0 || (capture.as !== 'pointee' && capture.as !== 'copy')) return capture;
    if (capture.type.kind !== 'struct') return capture;
    const followed = pointerMembers(capture.type).flatMap(({ names, path, offset, holder, type }) => {
      for (const name of names) this.#seen.add(name);
      const name = names.find((one) => this.#wanted.includes(one));
      if (!name || above.filter((one) => one === name).length >= MOST_REPEATS) return [];
      const own = captureOf(memberPointer(types, holder, path.at(-1)!, type), options);
      if (own.as === 'address')
        throw new EbpftestError(
          'ERR_ARGUMENT',
          `cannot follow ${name}: what a ${type.name} points to cannot be recorded.`,
        );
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
      `Cannot follow ${missing}: no struct that a mock or spy records has a pointer of that name. ${suggestion(missing, this.#seen)}`,
    );
  }
}
