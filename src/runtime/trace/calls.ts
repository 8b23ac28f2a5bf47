/** One call in a trace: its arguments and result as a mock's are decoded, and as text. */
import { getSystemErrorMap } from 'node:util';
import { box } from '../../mock/recorded.js';
import type { Capture } from '../../rewrite/stubs/capture.js';
import type { Copy, TracedCall } from '../../rewrite/trace/calls.js';
import { isBytes } from '../../support/bytes.js';
import { decode } from '../../values/decode.js';
import { formatValue } from '../../values/format.js';
import { decodeText } from '../../values/text.js';
import { isRecord } from '../../values/value.js';
import { wordOf } from './records.js';
import type { LogRecord } from './records.js';
import { addressText, bytesText, integerText, valueText } from './value-text.js';

/** A call as its mock or spy saw it. */
export interface MockedCall {
  readonly name: string;
  readonly args: readonly unknown[];
  readonly result: unknown;
}

/** What the log has of a call. Each part is added when the path gets to it. */
export interface Call {
  readonly name: string;
  /** Missing for a mocked function. */
  readonly helper?: { readonly traced: TracedCall; readonly start: LogRecord };
  readonly copies: Map<Copy['from'], LogRecord>;
  /** The addresses of the maps that it may have been given. */
  maps?: LogRecord;
  end?: LogRecord;
  mocked?: MockedCall;
  /** The line of a printk. */
  printed?: string;
  /** The program that a tail call led to. */
  target?: string;
}

interface Decoded {
  readonly value: unknown;
  readonly text: string;
}

const CONTEXT = /^(ctx|skb|xdp_md|bpf_socket|skops|msg)$/;

const bytesOf = ({ view }: LogRecord, at = 0, length = view.byteLength): Uint8Array =>
  new Uint8Array(view.buffer, view.byteOffset + at, length).slice();

function decoded(
  capture: Capture,
  record: LogRecord,
  index: number,
  copy: LogRecord | undefined,
  size?: number,
): Decoded {
  if (capture.as === 'map') return { value: capture.name, text: capture.name };
  if (capture.as === 'scalar' && capture.type.size <= 8) {
    const bytes = bytesOf(record, 8 * index, 8);
    return { value: decode(capture.type, bytes), text: valueText(capture.type, bytes) };
  }
  const address = wordOf(record, index);
  const bytes = address !== 0n && copy && copy.status >= 0 ? bytesOf(copy) : undefined;
  if (bytes && capture.as === 'string') return { value: decodeText(bytes), text: JSON.stringify(decodeText(bytes)) };
  if (bytes && capture.as === 'buffer' && size! <= bytes.length)
    return { value: bytes.slice(0, size), text: bytesText(bytes.subarray(0, size)) };
  if (bytes && capture.as === 'pointee' && capture.type.size <= bytes.length) {
    bytes.fill(0, size ?? bytes.length);
    return { value: box(capture.type, decode(capture.type, bytes)), text: valueText(capture.type, bytes) };
  }
  return { value: address === 0n ? null : address, text: addressText(address) };
}

function decodeHelper({ helper, copies, maps, end }: Call): { args: Decoded[]; result: Decoded | undefined } {
  const { traced, start } = helper!;
  const { registers, variants, mapParameter } = traced;
  const isGiven = (index: number): boolean => wordOf(maps!, index) === wordOf(start, mapParameter!);
  const signature = variants.find(({ guard }, index) => !guard || isGiven(index))?.signature;
  const args = Array.from({ length: registers }, (_, index): Decoded => {
    const { name, capture } = signature!.parameters[index] ?? {};
    if (!capture) return { value: wordOf(start, index), text: integerText(wordOf(start, index)) };
    const sizeAt = 'size' in capture ? capture.size : undefined;
    const size = sizeAt !== undefined && sizeAt < registers ? start.view.getUint32(8 * sizeAt, true) : undefined;
    const own = decoded(capture, start, index, copies.get(index), size);
    return index === 0 && typeof own.value === 'bigint' && CONTEXT.test(name!) ? { ...own, text: name! } : own;
  });
  return {
    args,
    result: end && traced.hasResult ? decoded(signature!.result, end, 0, copies.get('result')) : undefined,
  };
}

function mockedText(value: unknown): string {
  if (isRecord(value) && isBytes(value.data) && 'ingress_ifindex' in value) return 'ctx';
  if (isRecord(value) && Object.keys(value).join() === 'value') return mockedText(value.value);
  return typeof value === 'bigint' ? integerText(value) : value === null ? 'NULL' : formatValue(value);
}

/** `missed` marks a call that found nothing or failed. */
function helperText(
  call: Call,
  args: readonly string[],
  result: Decoded | undefined,
): { text: string; missed: boolean } {
  const { name, end, printed, target } = call;
  const code = typeof result?.value === 'number' || typeof result?.value === 'bigint' ? Number(result.value) : 0;
  const errno = code < 0 ? getSystemErrorMap().get(code)?.[0] : undefined;
  const missed = errno !== undefined || result?.value === null;
  const entry = `${args[0]}[${args[1]}]`;
  if (printed !== undefined) return { text: `prints ${JSON.stringify(printed)}`, missed };
  if (name === 'bpf_tail_call' && args.length === 3) {
    const outcome = end ? 'is not taken' : target ? `is ${target}()` : 'is taken';
    return { text: `the tail call to ${args[1]}[${args[2]}] ${outcome}`, missed: end !== undefined };
  }
  if (result && name === 'bpf_map_lookup_elem')
    return { text: `${entry} is ${missed ? 'missing' : result.text}`, missed };
  if (result && name === 'bpf_map_update_elem')
    return { text: `${entry} = ${args[2]}${errno ? ` fails: ${errno}` : ''}`, missed };
  if (result && name === 'bpf_map_delete_elem')
    return {
      text: `${entry} is ${errno === 'ENOENT' ? 'missing' : errno ? `not deleted: ${errno}` : 'deleted'}`,
      missed,
    };
  return { text: `${name}(${args.join(', ')})${result ? ` = ${errno ? `-${errno}` : result.text}` : ''}`, missed };
}

/** `role` says what the test made of it, such as `mock`. */
export function describeCall(
  call: Call,
  role: string | undefined,
): { args: unknown[]; result: unknown; text: string; missed: boolean } {
  const { name, helper, mocked } = call;
  const own = helper && decodeHelper(call);
  const values = {
    args: [...(mocked?.args ?? own!.args.map(({ value }) => value))],
    result: mocked?.result ?? own?.result?.value,
  };
  const tag = mocked ? ` (${role})` : '';
  if (own) {
    const { text, missed } = helperText(
      call,
      own.args.map((one) => one.text),
      own.result,
    );
    return { ...values, text: text + tag, missed };
  }
  const result = mocked!.result === undefined ? '' : ` = ${mockedText(mocked!.result)}`;
  return {
    ...values,
    result: mocked!.result,
    text: `${name}(${mocked!.args.map(mockedText).join(', ')})${result}${tag}`,
    missed: false,
  };
}
