/** The errors of `ebpftest/packet`, and the checks of arguments that throw them. */
import { inspect } from 'node:util';
import { EbpftestError } from '../support/errors.js';
import { suggestion } from '../support/names.js';

/** A packet cannot be built from what was given, or a function was given something that is not a packet. */
export class PacketError extends EbpftestError {
  protected static override errorName = 'PacketError';

  constructor(message = '', options?: ErrorOptions) {
    super('ERR_PACKET', message, { cause: options?.cause });
  }
}

/** A capture cannot be read or written. */
export class CaptureError extends EbpftestError {
  protected static override errorName = 'CaptureError';

  constructor(message = '', options?: ErrorOptions) {
    super('ERR_CAPTURE', message, { cause: options?.cause });
  }
}

/** Runs `action`, and makes the stack of our errors start at the line that called `entry`. */
export function fromCaller<T>(entry: (...args: never[]) => unknown, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (error instanceof PacketError || error instanceof CaptureError) Error.captureStackTrace(error, entry);
    throw error;
  }
}

/** A user's value, short enough for a message. */
export function shown(value: unknown): string {
  return inspect(value, { depth: 1, maxArrayLength: 8, maxStringLength: 60, breakLength: Infinity }).slice(0, 200);
}

export function invalid(path: string, wanted: string, value: unknown): PacketError {
  return new PacketError(`${path} must be ${wanted}, but is ${shown(value)}.`);
}

/** `value`, if it is a plain record with no keys but the `known` ones. */
export function recordOf(value: unknown, known: readonly string[], path: string): Record<string, unknown> {
  if (typeof value !== 'object' || value === null || Symbol.iterator in value) throw invalid(path, 'an object', value);
  const unknown = Object.keys(value).find((key) => !known.includes(key));
  if (unknown !== undefined) {
    throw new PacketError(`${path} has no field ${shown(unknown)}. ${suggestion(unknown, known)}`);
  }
  return value as Record<string, unknown>;
}
