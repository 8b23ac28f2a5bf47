/** The messages for operations that a map lacks or refuses. */
import { Errno, describeErrno } from '../../kernel/errno.js';
import type { MapAccess } from '../../kernel/map-access.js';
import { EbpftestError } from '../../support/errors.js';
import { listOf } from '../../support/names.js';
import { mapKindOf } from './kinds.js';
import type { MapKind, Operation } from './kinds.js';

export function lacks(map: { name: string; type: string }, kind: MapKind, operation: Operation): EbpftestError {
  const offered = kind.operations.map((name) => `${name}()`);
  const hint =
    operation === 'delete' && kind.keys === 'index'
      ? 'Set the entry to zero.'
      : offered.length > 0
        ? `It has ${listOf(offered)}.`
        : 'Reach it through its fd, or mock the helpers that use it.';
  return new EbpftestError(
    'ERR_MAP',
    `Map ${map.name} is of the type ${map.type}, which has no ${operation}(). ${hint}`,
  );
}

export const noMadeUpOwners = (name: string): EbpftestError =>
  new EbpftestError(
    'ERR_MAP',
    `Cannot use map ${name} by key: it is local storage, whose keys are made-up structs, and no loaded program runs on made-up input. ` +
      'Reach it through its fd, or mock the helpers that use it.',
  );

/** Why the kernel refused a write. */
export function reasonFor({ info: { type, maxEntries } }: MapAccess, errno: number): string {
  const { keys, refusals } = mapKindOf(type);
  if (errno === Errno.E2BIG && (keys === 'index' || keys === 'slot')) return `its last index is ${maxEntries - 1}`;
  if (errno === Errno.E2BIG || errno === Errno.ENOSPC)
    return `the map is full, with ${maxEntries} ${maxEntries === 1 ? 'entry' : 'entries'}. Resize it with maxEntries, in the option maps or in createInner()`;
  if (errno === Errno.EPERM) return 'the map is frozen, or declared with BPF_F_RDONLY';
  return refusals?.[errno] ?? describeErrno(errno);
}

/** It is worded for a rerun with a mock's answer. The fuzzer makes its own message of the two parts. */
export class UndoError extends EbpftestError {
  declare readonly parts: { reason: string; remedy: string };

  constructor(reason: string, remedy: string) {
    super(
      'ERR_RERUN',
      `The program must be run again to get an answer from the test, and the first run cannot be undone: ${reason}. ` +
        `${remedy}, or give answers in advance with mockReturnValue().`,
    );
    Object.defineProperty(this, 'parts', { value: { reason, remedy } });
  }
}

/** `remedy` is the start of a sentence. */
export const cannotUndo = (reason: string, remedy: string): UndoError => new UndoError(reason, remedy);
