/** What libbpf does without a kernel. It takes no privileges, and happens in this process even if tests use a VM. */
import { EbpftestError } from '../support/errors.js';
import { listOf } from '../support/names.js';
import type { ToolOutcome } from './client/types.js';
import { localKernel } from './connection.js';
import { describeErrno } from './errno.js';

function resultOf(purpose: string, { errno, messages, bytes }: ToolOutcome): Uint8Array {
  if (errno === 0) return bytes;
  const said = messages.join('').trim().slice(0, 4000);
  throw new EbpftestError('ERR_OBJECT', `Cannot ${purpose}: ${describeErrno(errno)}.${said && `\n\n${said}`}`);
}

/** One object made of several, as `bpftool gen object` would. The names serve in an error. */
export function linkObjects(parts: readonly { name: string; bytes: Uint8Array }[]): Uint8Array {
  return resultOf(`link ${listOf(parts.map(({ name }) => name))}`, localKernel().linkObjects(parts));
}

/** All the types of a raw BTF table, as `bpftool btf dump format c` prints them between its opening and closing lines. */
export function dumpBtfAsC(btf: Uint8Array): string {
  return new TextDecoder().decode(resultOf('write BTF as C', localKernel().dumpBtf(btf)));
}
