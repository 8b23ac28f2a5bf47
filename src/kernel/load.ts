/** Loads an object through libbpf, and reads from libbpf's messages why a load failed. */
import { kernel } from './connection.js';
import type { LoadRequest, ProgramOptions } from './client/types.js';
import { blamePrivileges } from './capability.js';
import { Errno, describeErrno } from './errno.js';
import { LibbpfError } from './libbpf-error.js';
import type { ProgramType } from './program-types.js';
import { withoutExplanation } from './verifier-log.js';

export type { LoadRequest, MapOptions, ProgramOptions } from './client/types.js';

/** An object in the kernel. */
export interface LoadedObject {
  readonly ok: true;
  readonly handle: number;
  /** These two have descriptors by name. */
  readonly programs: ReadonlyMap<string, number>;
  readonly maps: ReadonlyMap<string, number>;
  /** Maps that the load went without, because the kernel refuses them: why, by name. */
  readonly refusedMaps?: ReadonlyMap<string, string>;
  /** What libbpf printed. */
  readonly messages: readonly string[];
  close(): void;
}

/** The kernel refused a program. The log is empty if it did so before the verifier started. */
export interface LoadFailure {
  readonly ok: false;
  readonly errno: number;
  readonly program: string;
  /** The log to read the cause from. It lacks the explanation that newer kernels add, which `wholeLog` has. */
  readonly log: string;
  readonly wholeLog: string;
  readonly cause: string;
  /** The kernel refused the object's BTF, and libbpf went on without. This is the end of the kernel's log of that. */
  readonly btfFault: string | undefined;
}

export function programOptionsFor(
  name: string,
  { number, attachType, flags }: ProgramType,
  force: boolean,
): ProgramOptions {
  return { name, type: number, attachType, flags, force };
}

const LOG = /^libbpf: prog '(.*?)': -- BEGIN PROG LOAD LOG --\n/;
const LOG_END = '-- END PROG LOAD LOG --\n';
const BTF_LOG_END = /(.+)\n+-- END BTF LOAD LOG --/;

function failureIn(messages: readonly string[], errno: number): LoadFailure | undefined {
  const failed = messages
    .map((message) => /^libbpf: prog '(.*?)': BPF program load failed/.exec(message))
    .find(Boolean);
  if (!failed) return undefined;
  const logged = messages.findLast((message) => LOG.exec(message)?.[1] === failed[1]);
  const wholeLog = logged?.replace(LOG, '').slice(0, -LOG_END.length) ?? '';
  return {
    ok: false,
    errno,
    program: failed[1]!,
    log: withoutExplanation(wholeLog),
    wholeLog,
    cause: describeErrno(errno),
    btfFault: messages.map((message) => BTF_LOG_END.exec(message.slice(-1000))?.[1]).find(Boolean),
  };
}

function byName(options: readonly { name: string }[], fds: readonly (number | undefined)[]): Map<string, number> {
  const named = new Map<string, number>();
  for (let i = 0; i < options.length; i++) if (fds[i] !== undefined) named.set(options[i]!.name, fds[i]!);
  return named;
}

/** Throws for any failure but the refusal of a program, which the caller can place in the C source. */
export function loadObject(request: LoadRequest): LoadedObject | LoadFailure {
  const home = kernel();
  const { errno, messages, handle, programFds, mapFds } = home.loadObject(request);
  if (errno === 0) {
    return {
      ok: true,
      handle,
      programs: byName(request.programs, programFds),
      maps: byName(request.maps, mapFds),
      messages,
      close: () => home.closeObject(handle),
    };
  }
  blamePrivileges(errno, `load ${request.name}`);
  const failure = errno === Errno.EMFILE ? undefined : failureIn(messages, errno);
  if (failure) return failure;
  throw new LibbpfError(request.name, errno, messages);
}

export function programId(fd: number): number {
  return kernel().describeProgram(fd).id;
}

export function programSize(fd: number): number {
  return kernel().describeProgram(fd).size;
}
