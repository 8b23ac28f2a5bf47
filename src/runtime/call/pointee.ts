/** The C type of what a test gives for a pointer. */
import { isBoxed } from '../../mock/recorded.js';
import { CHAR, arrayOf, tagOf } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import { listOf } from '../../support/names.js';
import { refuse } from '../../values/accept.js';
import { encodeText } from '../../values/text.js';
import { isRecord } from '../../values/value.js';
import { grown } from '../run/made-up/memory.js';
import type { Link } from './blocks.js';
import type { Callee } from './callee.js';
import type { Pointer } from './pointers.js';

/** The fields of what `run()` takes and gives. */
const RUN_FIELDS = new Set(['data', 'ctx', 'args', 'ret', 'meta', 'repeat', 'cpu', 'retval', 'durationNs']);

export const isRunInput = (value: object): boolean => Object.keys(value).every((key) => RUN_FIELDS.has(key));

export const isContextPointer = ({ type }: Pointer, { type: { context } }: Pick<Callee, 'type'>): boolean =>
  context !== undefined && tagOf(type.target()) === context;

/** Whether an object stands for the context, though the pointer's type does not say so. */
export function meansContext({ path, pointer: { type, use } }: Link, value: Record<string, unknown>): boolean {
  const isUntyped = type.target().size === 0 && use.types.length === 0;
  // Where the callers pass something that was lost track of, `{}` alone does not show that the context is meant.
  const mayBe =
    use.context || (isUntyped && (!use.known || Object.keys(value).length > 0 || /\b(ctx|skb)$/.test(path)));
  return mayBe && isRunInput(value);
}

/** What the pointer points to when it is given this value: a pointer to one thing may be given a run of them. */
export function extentOf(pointee: CType, value: unknown): CType {
  const takesText = pointee.size === 0 || (pointee.kind === 'integer' && pointee.size === 1 && !pointee.enumerators);
  if (typeof value === 'string' && takesText) return arrayOf(CHAR, encodeText(value).length + 1);
  if (Array.isArray(value) && pointee.kind !== 'array' && pointee.size > 0) return arrayOf(pointee, value.length);
  return pointee.kind === 'struct' ? grown(pointee, value) : pointee;
}

function fits(type: CType, value: unknown): boolean {
  if (Array.isArray(value)) return type.kind === 'array';
  if (!isRecord(value)) return type.kind === 'integer';
  const names = type.kind === 'struct' ? type.members.map(({ name }) => name) : isBoxed(type) ? ['value'] : undefined;
  return names !== undefined && Object.keys(value).every((key) => names.includes(key));
}

/** For a `void *`: the one type, of those that the C puts there, that the value can be. */
export function inferredPointee({ path, pointer, given }: Link, callee: Callee): CType {
  const { type, use } = pointer;
  const seen = use.types.filter((one) => one.size > 0 && (!use.context || tagOf(one) !== callee.type.context));
  // With only one, its own error names the field that is wrong.
  const fitting = seen.length === 1 ? seen : seen.filter((one) => fits(one, given));
  if (fitting.length === 1) return callee.types.layoutOf(fitting[0]!);
  const candidates = (fitting.length > 0 ? fitting : seen).map(({ name }) => name);
  const cause =
    seen.length > 0
      ? `its callers pass ${listOf(candidates.slice(0, 5), 'or')}${candidates.length > 5 ? ' and more' : ''}`
      : use.context
        ? 'its callers pass the context, which takes what run() takes, such as {} or { data, ctx }'
        : 'no caller shows what it points to';
  return refuse(
    path,
    given,
    `cannot stand behind this ${type.name}: ${cause}. Name its type, as in as('${candidates[0] ?? 'struct name'}', value), or give a Uint8Array.`,
  );
}
