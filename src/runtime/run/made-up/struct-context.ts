/** Tracepoints, perf events, cgroup hooks and sockops, whose context is a struct. */
import { structOf, untyped } from '../../../object/ctype.js';
import type { CType, Member, StructType } from '../../../object/ctype.js';
import { BUFFER, CONTEXT_SIZE } from '../../../rewrite/stand-in/context-memory.js';
import { alignUp, concat, isBytes } from '../../../support/bytes.js';
import { refuse } from '../../../values/accept.js';
import { decoderOf } from '../../../values/decode.js';
import { encodeText } from '../../../values/text.js';
import { isRecord } from '../../../values/value.js';
import { fail } from '../common/buffer.js';
import type { RunResult } from '../common/types.js';
import type { ContextLayout, MadeUpProgram } from './context-layout.js';
import { kernelType } from './kernel-types.js';
import { contentOf, grown, linked } from './memory.js';
import type { ContextMemory } from './context-memory.js';
import { putWord } from './argument-words.js';

/** Contexts that point to bytes with a start and an end, and the field that counts those, if any. */
const BUFFERS: Record<string, { name: string; offset: number; end: string; length?: string }> = {
  bpf_sockopt: { name: 'optval', offset: 8, end: 'optval_end', length: 'optlen' },
  bpf_sock_ops: { name: 'skb_data', offset: 192, end: 'skb_data_end' },
};

const MOST_BUFFERED = 4096;
const DYNAMIC = '__data_loc_';
const NO_FIELDS = structOf('', 0, {});

const memberOf = (type: StructType, name: string): Member | undefined => type.members.find((one) => one.name === name);

function bytesOf(value: unknown, path: string): Uint8Array {
  if (typeof value === 'string') return concat([encodeText(value), Uint8Array.of(0)]);
  return isBytes(value) ? value : refuse(path, value, 'is not a string or a Uint8Array.');
}

function checkRoom(size: number): void {
  if (size > CONTEXT_SIZE) fail(`ctx takes ${size} bytes, and the most is ${CONTEXT_SIZE}.`);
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

/** `tag` names the kernel's struct, which serves where the program does not say what its context is. */
export function fields({ object, context }: MadeUpProgram, tag?: string): ContextLayout {
  const own = context?.kind === 'struct' && context.size > 0 ? context : undefined;
  const type = own ?? (tag === undefined ? undefined : kernelType(tag)) ?? NO_FIELDS;
  const known = BUFFERS[tag ?? ''];
  const buffer =
    known && memberOf(type, known.name) ? { ...known, offset: memberOf(type, known.name)!.offset } : undefined;
  const buffered = (ctx: unknown): Uint8Array =>
    bytesOf((isRecord(ctx) && ctx[buffer!.name]) || new Uint8Array(0), `ctx.${buffer!.name}`);
  const typeFor = (ctx: unknown): CType =>
    isBytes(ctx) && ctx.length !== type.size ? untyped(ctx.length) : grown(type, ctx);

  function putBuffer(memory: ContextMemory, ctx: Record<string, unknown>): number {
    const { name, end, length } = buffer!;
    const bytes = buffered(ctx);
    if (bytes.length > MOST_BUFFERED)
      refuse(`ctx.${name}`, bytes, `is more than the ${MOST_BUFFERED} bytes that a program gets.`);
    if (ctx[end] !== undefined) fail(`ctx.${end} cannot be set: it follows from the bytes in ctx.${name}.`);
    memory.context.set(bytes, BUFFER);
    ctx[name] = memory.addressOf(BUFFER, 'kernel');
    if (memberOf(type, end)) ctx[end] = memory.addressOf(BUFFER + bytes.length, 'kernel');
    if (length && memberOf(type, length)) ctx[length] ??= bytes.length;
    return BUFFER + bytes.length;
  }

  return {
    takes: ['ctx'],
    follows: () => true,
    buffer,
    write(memory, { ctx = {} }) {
      if (isBytes(ctx)) {
        checkRoom(ctx.length);
        memory.context.set(ctx);
        return Math.max(ctx.length, type.size);
      }
      if (type === NO_FIELDS && Object.keys(ctx).length > 0)
        fail('its context has no known type, so ctx takes a Uint8Array. Give its parameter the type of a struct.');
      const whole = grown(type, ctx);
      checkRoom(whole.size);
      const given: Record<string, unknown> = isRecord(ctx)
        ? { ...ctx }
        : refuse('ctx', ctx, 'is not an object of fields.');
      const size = buffer ? putBuffer(memory, given) : putDynamic(memory, whole, given);
      memory.context.set(linked(contentOf(whole, given, 'ctx', { object })));
      return size;
    },
    read(memory, { ctx }) {
      const values = decoderOf(typeFor(ctx))(memory.view, 0) as RunResult['ctx'];
      if (!buffer || isBytes(ctx)) return values;
      delete values[buffer.end];
      return { ...values, [buffer.name]: memory.context.slice(BUFFER, BUFFER + buffered(ctx).length) };
    },
  };
}

/** A system call's tracepoint also takes `args` or `ret`, whose offsets are fixed whatever the struct calls them. */
export function tracepoint(program: MadeUpProgram): ContextLayout {
  const name = program.target.replace(/.*\//, '');
  const end = /^sys_(enter|exit)(_|$)/.exec(name)?.[1];
  const byFields = { ...fields(program, `trace_event_raw_${end ? `sys_${end}` : name}`), follows: () => false };
  if (!end) return byFields;
  const [FIRST, MOST] = [16, 6];
  return {
    ...byFields,
    takes: [end === 'enter' ? 'args' : 'ret', 'ctx'],
    write(memory, input) {
      const { args = [], ret, ctx } = input;
      if (args.length > MOST) fail(`args has ${args.length} values, and a system call has ${MOST} at the most.`);
      const size = byFields.write(memory, { ctx });
      args.forEach((value, index) => putWord(memory.view, FIRST + 8 * index, value, index));
      putWord(memory.view, FIRST, ret);
      return Math.max(size, FIRST + 8 * MOST);
    },
  };
}
