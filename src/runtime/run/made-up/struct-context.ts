/** The programs whose context is a struct: tracepoints, perf events, cgroup hooks, socket programs and iterators. */
import { structOf, untyped } from '../../../object/ctype.js';
import type { CType, Member, StructType } from '../../../object/ctype.js';
import { BUFFER, BUFFER_SIZE, CONTEXT_SIZE } from '../../../rewrite/stand-in/context-memory.js';
import { alignUp, concat, isBytes } from '../../../support/bytes.js';
import { refuse } from '../../../values/accept.js';
import { decoderOf } from '../../../values/decode.js';
import { encodeText } from '../../../values/text.js';
import { isRecord } from '../../../values/value.js';
import { checkBytes, fail } from '../common/buffer.js';
import type { RunInput, RunResult } from '../common/types.js';
import type { ContextLayout, MadeUpProgram } from './context-layout.js';
import { kernelType, lacksKfunc } from './kernel-types.js';
import { contentOf, grown } from './memory.js';
import { linked } from './piece.js';
import type { ContextMemory } from './context-memory.js';
import { checkRemotePort } from './contradictions.js';

/** A context that points to bytes, with a field for their start and one for their end. */
export interface Buffered {
  readonly start: string;
  readonly end: string;
  /** The field that counts them, if any. */
  readonly length?: string;
  /** They are given as `data`, and not in the field itself. */
  readonly isPacket?: boolean;
}

const PACKET = { start: 'data', end: 'data_end', isPacket: true };

/** By the context's tag. */
export const BUFFERS: Record<string, Buffered> = {
  bpf_sockopt: { start: 'optval', end: 'optval_end', length: 'optlen' },
  bpf_sock_ops: { start: 'skb_data', end: 'skb_data_end' },
  sk_msg_md: { ...PACKET, length: 'size' },
  sk_reuseport_md: { ...PACKET, length: 'len' },
  __sk_buff: { ...PACKET, length: 'len' },
};

const MOST_BUFFERED = 4096;
const DYNAMIC = '__data_loc_';
const NO_BYTES = new Uint8Array(0);
const NO_FIELDS = structOf('', 0, {});

const memberOf = (type: StructType, name: string): Member | undefined => type.members.find((one) => one.name === name);

function bytesOf(value: unknown, path: string): Uint8Array {
  if (typeof value === 'string') return concat([encodeText(value), Uint8Array.of(0)]);
  return isBytes(value) ? value : refuse(path, value, 'is not a string or a Uint8Array.');
}

function checkRoom(size: number): void {
  if (size > CONTEXT_SIZE) fail(`ctx takes ${size} bytes, and the most is ${CONTEXT_SIZE}.`);
}

/** By a context that a run gave back: the strings that its `__data_loc_` fields point to, for when it is the next input. */
const stringsOf = new WeakMap<object, Record<string, Uint8Array>>();

function keepStrings({ context }: ContextMemory, type: StructType, values: RunResult['ctx']): void {
  const names = type.members.map(({ name }) => name).filter((name) => name.startsWith(DYNAMIC));
  const bytesAt = (word: number): Uint8Array => context.slice(word & 0xffff, (word & 0xffff) + (word >>> 16));
  if (names.length > 0)
    stringsOf.set(values, Object.fromEntries(names.map((name) => [name, bytesAt(Number(values[name]))])));
}

/** A tracepoint's strings follow its fields, each found by a word of its length and offset. Gives the new size. */
function putDynamic(memory: ContextMemory, type: StructType, ctx: Record<string, unknown>): number {
  let size = alignUp(type.size, 4);
  for (const { name } of type.members.filter(({ name }) => name.startsWith(DYNAMIC))) {
    const short = name.slice(DYNAMIC.length);
    const key = ctx[name] === undefined && !memberOf(type, short) ? short : name;
    if (typeof ctx[name] === 'number') continue;
    const bytes = bytesOf(ctx[key] ?? '', `ctx.${key}`);
    checkRoom(size + bytes.length);
    memory.context.set(bytes, size);
    delete ctx[key];
    ctx[name] = bytes.length * 2 ** 16 + size;
    size = alignUp(size + bytes.length, 4);
  }
  return size;
}

function bufferedIn({ start, end, length, isPacket }: Buffered, { ctx, data }: RunInput): Uint8Array {
  const given = isRecord(ctx) ? ctx : {};
  if (!isPacket) {
    const bytes = bytesOf(given[start] || NO_BYTES, `ctx.${start}`);
    if (bytes.length > MOST_BUFFERED)
      refuse(`ctx.${start}`, bytes, `is more than the ${MOST_BUFFERED} bytes that a program gets.`);
    if (given[end] !== undefined) fail(`ctx.${end} cannot be set: it follows from the bytes in ctx.${start}.`);
    return bytes;
  }
  const bytes = data ?? NO_BYTES;
  checkBytes('data', bytes);
  if (bytes.length >= BUFFER_SIZE) fail(`data has ${bytes.length} bytes, and the most is ${BUFFER_SIZE - 1}.`);
  const fixed = [start, end].find((name) => given[name] !== undefined);
  if (fixed) fail(`ctx.${fixed} cannot be set: give the bytes as data, beside ctx.`);
  if (Number(given[length!] ?? bytes.length) < bytes.length)
    fail(
      `ctx.${length} is ${given[length!]}, and data has ${bytes.length} bytes. Leave it out, and it follows from data.`,
    );
  return bytes;
}

/** `tag` names the kernel's struct, which serves where the program does not say what its context is. */
export function fields(
  { object, context, standIn }: MadeUpProgram,
  tag?: string,
): ContextLayout & { type: StructType } {
  const own = context?.kind === 'struct' && context.size > 0 ? context : undefined;
  const kernels = tag === undefined ? undefined : kernelType(tag);
  const type = own ?? kernels ?? NO_FIELDS;
  const known = BUFFERS[tag ?? ''];
  // A program that takes a `void *`, or declares only some fields, finds them where the kernel has them.
  const field = (name: string): Member | undefined => memberOf(type, name) ?? memberOf(kernels ?? NO_FIELDS, name);
  const buffer = known && (known.isPacket ? field(known.start) : memberOf(type, known.start)) ? known : undefined;
  const typeFor = (ctx: unknown): CType =>
    isBytes(ctx) && ctx.length !== type.size ? untyped(ctx.length) : grown(type, ctx);

  function putBuffer(memory: ContextMemory, input: RunInput, ctx: Record<string, unknown>): number {
    const { start, end, length } = buffer!;
    const bytes = bufferedIn(buffer!, input);
    memory.context.set(bytes, BUFFER);
    memory.length = bytes.length;
    // Programs' loads of these two never look here, but a mock's record of the context does.
    if (memberOf(type, start)?.type.size === 8) ctx[start] = memory.addressOf(BUFFER, 'kernel');
    if (memberOf(type, end)?.type.size === 8) ctx[end] = memory.addressOf(BUFFER + bytes.length, 'kernel');
    if (length && memberOf(type, length)) ctx[length] ??= bytes.length;
    return BUFFER + bytes.length;
  }

  const bufferIn = (memory: ContextMemory): Uint8Array => memory.context.slice(BUFFER, BUFFER + memory.length);
  return {
    type,
    takes: buffer?.isPacket ? ['ctx', 'data'] : ['ctx'],
    follows: () => true,
    buffer: buffer && { start: field(buffer.start)!, end: field(buffer.end), moves: tag === 'sk_msg_md' },
    bufferIs: buffer?.isPacket ? 'packet' : undefined,
    lacks: buffer?.isPacket ? (name) => lacksKfunc(standIn, name) : undefined,
    write(memory, input) {
      const { ctx = {} } = input;
      if (isBytes(ctx)) {
        checkRoom(ctx.length);
        memory.context.set(ctx);
        return Math.max(ctx.length, type.size, buffer?.isPacket ? putBuffer(memory, input, {}) : 0);
      }
      if (type === NO_FIELDS && Object.keys(ctx).length > 0)
        fail('its context has no known type, so ctx takes a Uint8Array. Give its parameter the type of a struct.');
      const whole = grown(type, ctx);
      checkRoom(whole.size);
      const given: Record<string, unknown> = isRecord(ctx)
        ? { ...ctx, ...stringsOf.get(ctx) }
        : refuse('ctx', ctx, 'is not an object of fields.');
      checkRemotePort(tag, given);
      const size = buffer ? putBuffer(memory, input, given) : putDynamic(memory, whole, given);
      memory.context.set(linked(contentOf(whole, given, 'ctx', { object })));
      return size;
    },
    read(memory, { ctx }) {
      const values = decoderOf(typeFor(ctx))(memory.view, 0) as RunResult['ctx'];
      if (isBytes(ctx)) return values;
      keepStrings(memory, type, values);
      if (!buffer) return values;
      const { [buffer.start]: _start, [buffer.end]: _end, ...others } = values;
      return buffer.isPacket ? others : { ...others, [buffer.start]: bufferIn(memory) };
    },
    data: buffer?.isPacket ? bufferIn : undefined,
  };
}
