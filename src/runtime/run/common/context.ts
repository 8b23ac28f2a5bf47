/** What the runners share about the fields of inputs, contexts and results. */
import { lastDuration, lastRetval, view } from '../../../kernel/test-run.js';
import { withMembers } from '../../../object/ctype.js';
import type { CType, StructType } from '../../../object/ctype.js';
import { decoderOf } from '../../../values/decode.js';
import { fail } from './buffer.js';
import type { RunInput, RunResult } from './types.js';

export type Context = RunResult['ctx'];

export const only = (type: StructType, names: string): StructType =>
  withMembers(type, ({ name }) => names.split(' ').includes(name));
export const namesIn = (type: StructType): string[] => type.members.map(({ name }) => name);
export const except = (settable: StructType, names: string[]): Set<string> =>
  new Set(names.filter((name) => !namesIn(settable).includes(name)));
export const contextAt = (type: CType, at: number): Context => decoderOf(type)(view, at) as Context;
export const result = (data: Uint8Array, ctx: Context): RunResult => ({
  retval: lastRetval(),
  data,
  ctx,
  durationNs: lastDuration(),
});

export function without(input: RunInput, ...names: (keyof RunInput)[]): void {
  for (const name of names) if (input[name] !== undefined) fail(`a program of its type takes no ${name}.`);
}

export const isPacketOnly = (input: RunInput): boolean =>
  input.ctx === undefined && input.meta === undefined && input.args === undefined && input.ret === undefined;
