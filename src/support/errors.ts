/** The base class of our errors, their codes, and stacks that start at the user's line. */
import { dirname } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const ownFolder = dirname(dirname(fileURLToPath(import.meta.url)));
const ownPaths = [`${ownFolder}/`, `${pathToFileURL(ownFolder).href}/`];

/** Where the user's code called us. It costs little until it is shown. */
export class CallSite {
  stack = '';

  constructor() {
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 40;
    Error.captureStackTrace(this);
    Error.stackTraceLimit = limit;
  }

  /** The stack's lines from the user's first frame on. */
  get frames(): string[] {
    const frames = this.stack.split('\n').filter((line) => /^\s+at /.test(line));
    const ours = (frame: string): boolean => ownPaths.some((path) => frame.includes(path));
    const passing = (frame: string): boolean => /\((<anonymous>|node:.*)\)$|node_modules\/@?vitest\//.test(frame);
    const first = frames.findIndex((frame) => !ours(frame) && !passing(frame));
    return first < 0 ? frames : frames.slice(first);
  }
}

/**
 * What kind of fault an error reports. Messages may be reworded between releases, and codes are not. More may be added.
 *
 * | Code | Meaning |
 * | --- | --- |
 * | `ERR_ARGUMENT` | an argument or option is of the wrong form |
 * | `ERR_VALUE` | a value does not fit its C type |
 * | `ERR_NAME` | there is no program, map, variable, field or type of that name |
 * | `ERR_STATE` | it cannot be used now, as after its collection was closed |
 * | `ERR_LIMIT` | something is larger than ebpftest has room for |
 * | `ERR_UNSUPPORTED` | ebpftest cannot do that with this program |
 * | `ERR_FILE` | a file cannot be read or written |
 * | `ERR_COMPILE` | clang is missing, or refuses the C |
 * | `ERR_OBJECT` | the file is no BPF object, or a damaged one |
 * | `ERR_INCAPABLE` | this process cannot load BPF |
 * | `ERR_KERNEL` | the kernel lacks or refuses something that ebpftest needs |
 * | `ERR_VM` | a kernel cannot be fetched or booted, or its VM has failed |
 * | `ERR_LOAD` | the object cannot be loaded, for a cause other than the verifier |
 * | `ERR_VERIFIER` | the verifier refuses a program: a `VerifierError` |
 * | `ERR_UNCHECKED` | something could not be checked, and `EBPFTEST_STRICT` is set |
 * | `ERR_RUN` | a program cannot run on that input |
 * | `ERR_MAP` | a map refuses the operation |
 * | `ERR_CANNOT_MOCK` | a function cannot be mocked, spied on, faked or called exactly |
 * | `ERR_ANSWER` | a mock cannot give that answer |
 * | `ERR_EXPECTATION` | a call was not expected, or an expected one was not made: a `MockError` |
 * | `ERR_RERUN` | a run must be made again for a mock's answer, and cannot be |
 * | `ERR_FUZZ` | `fuzz()` has found packets that fail its check: a `FuzzError` |
 * | `ERR_PACKET` | a packet cannot be built or read: a `PacketError` |
 * | `ERR_CAPTURE` | a capture cannot be read or written: a `CaptureError` |
 * | `ERR_INTERNAL` | a fault in ebpftest |
 */
export type ErrorCode =
  | 'ERR_ARGUMENT'
  | 'ERR_VALUE'
  | 'ERR_NAME'
  | 'ERR_STATE'
  | 'ERR_LIMIT'
  | 'ERR_UNSUPPORTED'
  | 'ERR_FILE'
  | 'ERR_COMPILE'
  | 'ERR_OBJECT'
  | 'ERR_INCAPABLE'
  | 'ERR_KERNEL'
  | 'ERR_VM'
  | 'ERR_LOAD'
  | 'ERR_VERIFIER'
  | 'ERR_UNCHECKED'
  | 'ERR_RUN'
  | 'ERR_MAP'
  | 'ERR_CANNOT_MOCK'
  | 'ERR_ANSWER'
  | 'ERR_EXPECTATION'
  | 'ERR_RERUN'
  | 'ERR_FUZZ'
  | 'ERR_PACKET'
  | 'ERR_CAPTURE'
  | 'ERR_INTERNAL';

/**
 * The base class of the errors that ebpftest throws on purpose. Its stack starts at the line of the test.
 *
 * @example
 * expect(() => maps.flows.set(key, value)).toThrow(expect.objectContaining({ code: 'ERR_MAP' }));
 */
export class EbpftestError extends Error {
  /** What kind of fault it reports. */
  declare readonly code: ErrorCode;

  /** @internal */
  constructor(
    code: ErrorCode,
    message: string,
    { cause, site = new CallSite() }: { cause?: unknown; site?: CallSite } = {},
  ) {
    super(message, cause === undefined ? undefined : { cause });
    this.stack = [`${new.target.errorName}: ${message}`, ...site.frames].join('\n');
    // Neither is enumerable, since vitest prints and compares an error's enumerable fields.
    Object.defineProperty(this, 'name', { value: new.target.errorName, writable: true, configurable: true });
    Object.defineProperty(this, 'code', { value: code });
  }

  protected static errorName = 'Error';
}

/** Whether `error` is one of ours, with one of these codes. */
export const hasCode = (error: unknown, ...codes: ErrorCode[]): error is EbpftestError =>
  error instanceof EbpftestError && codes.includes(error.code);

/** Puts `subject` before the message of an error of ours. The result has the same class, code and cause. */
export function addErrorContext(subject: string, error: unknown): unknown {
  if (!(error instanceof EbpftestError)) return error;
  const message = `${subject}: ${error.message}`;
  // A copy, since an error that is kept may be thrown more than once.
  const copy = Object.setPrototypeOf(new Error(message), Object.getPrototypeOf(error) as object) as EbpftestError;
  const { message: _message, stack: _stack, ...fields } = Object.getOwnPropertyDescriptors(error);
  Object.defineProperties(copy, fields);
  copy.stack = [`${error.name}: ${message}`, ...new CallSite().frames].join('\n');
  return copy;
}

/** Runs `action`, and puts `subject` before the message of an error of ours that it throws. */
export function withErrorContext<T>(subject: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw addErrorContext(subject, error);
  }
}
