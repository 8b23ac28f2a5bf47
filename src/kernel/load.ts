/** Loads an object through libbpf, and reads from libbpf's messages why a load failed. */
import { EbpftestError } from '../support/errors.js';
import { addon } from './addon.js';
import type { LoadRequest, ProgramOptions } from './addon.js';
import { blamePrivileges } from './capability.js';
import { Errno, describeErrno } from './errno.js';
import type { ProgramType } from './program-types.js';

export type { LoadRequest, MapOptions, ProgramOptions } from './addon.js';

/** An object in the kernel. */
export interface LoadedObject {
  readonly ok: true;
  readonly handle: number;
  /** These two have descriptors by name. */
  readonly programs: ReadonlyMap<string, number>;
  readonly maps: ReadonlyMap<string, number>;
  /** What libbpf printed. */
  readonly messages: readonly string[];
  close(): void;
}

/** The kernel refused a program. The log is empty if it did so before the verifier started. */
export interface LoadFailure {
  readonly ok: false;
  readonly errno: number;
  readonly program: string;
  readonly log: string;
  readonly cause: string;
  /** The kernel refused the object's BTF, and libbpf went on without. This is the end of the kernel's log of that. */
  readonly btfFault: string | undefined;
}

/** Something that the object names and this kernel lacks. */
export interface Missing {
  readonly kind: 'target' | 'extern';
  readonly name: string | undefined;
  /** The program whose section names it, where libbpf says. */
  readonly program: string | undefined;
  /** libbpf's own words. */
  readonly text: string;
}

/** libbpf gave up on an object, for another cause than the kernel's refusal of a program. */
export class LibbpfError extends EbpftestError {
  declare readonly missing: Missing | undefined;

  constructor(message: string, missing: Missing | undefined) {
    super('ERR_LOAD', message);
    Object.defineProperty(this, 'missing', { value: missing });
  }
}

const MISSING =
  /(?:prog '(.*?)': )?(failed to find kernel BTF type ID.*|no BTF-based attach target.*|(extern) \(.*not (?:found|resolved).*)/;

function missingIn(messages: string): Missing | undefined {
  const [, program, text, extern] = MISSING.exec(messages) ?? [];
  if (text === undefined) return undefined;
  return { kind: extern ? 'extern' : 'target', name: /'(.*?)'/.exec(text)?.[1], program, text };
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

/** Lines that libbpf prints about a sound object too. */
const CHATTER = /skipping (unrecognized data|relo) section|failed to load object|failed to load: -\w/;

function failureIn(messages: readonly string[], errno: number): LoadFailure | undefined {
  const failed = messages
    .map((message) => /^libbpf: prog '(.*?)': BPF program load failed/.exec(message))
    .find(Boolean);
  if (!failed) return undefined;
  const log = messages.findLast((message) => LOG.exec(message)?.[1] === failed[1]);
  return {
    ok: false,
    errno,
    program: failed[1]!,
    log: log?.replace(LOG, '').slice(0, -LOG_END.length) ?? '',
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
  const { errno, messages, handle, programFds, mapFds } = addon().loadObject(request);
  if (errno === 0) {
    return {
      ok: true,
      handle,
      programs: byName(request.programs, programFds),
      maps: byName(request.maps, mapFds),
      messages,
      close: () => addon().closeObject(handle),
    };
  }
  blamePrivileges(errno, `load ${request.name}`);
  const failure = errno === Errno.EMFILE ? undefined : failureIn(messages, errno);
  if (failure) return failure;
  const said = messages
    .filter((message) => !CHATTER.test(message))
    .join('')
    .trim();
  // libbpf has error numbers of its own, from 4000.
  const cause = errno >= 4000 ? 'libbpf refuses it' : describeErrno(errno);
  throw new LibbpfError(
    `Cannot load ${request.name}: ${cause}.${said && `\n\n${said.slice(0, 4000)}`}`,
    missingIn(said),
  );
}

export function programId(fd: number): number {
  return addon().programId(fd);
}

export function programSize(fd: number): number {
  return addon().programSize(fd);
}
