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
    const passing = (frame: string): boolean => /\((<anonymous>|node:.*)\)$|@vitest\/spy/.test(frame);
    const first = frames.findIndex((frame) => !ours(frame) && !passing(frame));
    return first < 0 ? frames : frames.slice(first);
  }
}

/** An error that we meant to throw. Its stack starts at the user's line. */
export class EbpftestError extends Error {
  constructor(message: string, { cause, site = new CallSite() }: { cause?: unknown; site?: CallSite } = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.stack = [`${new.target.errorName}: ${message}`, ...site.frames].join('\n');
    Object.defineProperty(this, 'name', { value: new.target.errorName, writable: true, configurable: true });
  }

  protected static errorName = 'Error';
}

/** Runs `action`, and puts `subject` before the message of an error of ours that it throws. */
export function explaining<T>(subject: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw error instanceof EbpftestError ? new EbpftestError(`${subject}: ${error.message}`) : error;
  }
}
