/**
 * What a register or a slot of the stack may hold.
 *
 *     context  the context, unmoved
 *     moved    the context with something added, which the verifier lets a program read if that comes to zero
 *     kernel   what the real type's verifier would know as a pointer into the kernel, and the stand-in's as a number
 *     shared   an address in memory that generated code shares with the test
 *     memory   any other pointer that the verifier knows
 *     stack    an address in a function's frame, with its offset or `?`
 *     storage  a map of local storage, with its name
 *     other    a number or a pointer
 */
export type Kind =
  | ('context' | 'moved' | 'kernel' | 'shared' | 'memory' | 'number' | 'other' | 'unset')
  | `stack:${number | '?'}:${string}`
  | `function:${string}`
  | `storage:${string}`;

export type Kinds = readonly Kind[];

export const NUMBER: Kinds = ['number'];

export interface Slot {
  readonly frame: string;
  readonly offset: number | undefined;
}

const MOST_OFFSETS = 8;

export const only = (kinds: Kinds, ...allowed: Kind[]): boolean =>
  kinds.includes(allowed[0]!) && kinds.every((kind) => allowed.includes(kind));

export function stackSlotsOf(kinds: Kinds, distance = 0): Slot[] {
  return kinds.flatMap((kind) => {
    const [, offset, frame] = /^stack:(.*?):(.*)$/.exec(kind) ?? [];
    return frame === undefined ? [] : [{ frame, offset: offset === '?' ? undefined : Number(offset) + distance }];
  });
}

export const slotKey = ({ frame, offset }: Slot): string =>
  `${offset === undefined ? '?' : Math.floor(offset / 8) * 8}:${frame}`;

const kindAt = ({ frame, offset }: Slot): Kind => `stack:${offset ?? '?'}:${frame}`;

/** Gives `a` itself where `b` adds nothing. Many offsets in one frame become an unknown one, so that loops end. */
export function join(a: Kinds, b: Kinds): Kinds {
  if (b.every((kind) => a.includes(kind))) return a;
  const both = [...new Set([...a, ...b])];
  const slots = stackSlotsOf(both);
  const blurred = (kind: Kind): Kind => {
    const [slot] = stackSlotsOf([kind]);
    const same = slots.filter(({ frame }) => frame === slot?.frame);
    const vague = same.length > MOST_OFFSETS || same.some(({ offset }) => offset === undefined);
    return vague ? kindAt({ frame: slot!.frame, offset: undefined }) : kind;
  };
  const all = [...new Set(both.map(blurred))];
  return all.length === a.length && all.every((kind) => a.includes(kind)) ? a : all;
}

/** Of two things that are added, the one that comes first here is the pointer. */
const PRECEDENCE = [
  'stack',
  'context',
  'moved',
  'shared',
  'memory',
  'kernel',
  'other',
  'storage',
  'function',
  'number',
  'unset',
];
const rankOf = (kind: Kind): number => PRECEDENCE.indexOf(kind.split(':', 1)[0]!);

/** What the sum may be. `by` is the value of `b`, where that is known. A context that moves is the made-up one. */
export function add(a: Kinds, b: Kinds, by: number | undefined): Kinds {
  const sums = a.flatMap((left) =>
    b.map((right): Kind => {
      const pointer = rankOf(left) <= rankOf(right) ? left : right;
      const [slot] = stackSlotsOf([pointer], by);
      if (slot) return kindAt(by === undefined ? { ...slot, offset: undefined } : slot);
      return pointer === 'context' ? 'moved' : pointer === 'unset' ? 'number' : pointer;
    }),
  );
  return join([], sums);
}
