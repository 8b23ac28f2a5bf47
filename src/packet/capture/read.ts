/** Reads a capture of either format, within limits on its size. */
import { isBytes } from '../../support/bytes.js';
import { count, hexOf, readBits } from '../bytes.js';
import { CaptureError, fromCaller, shown } from '../errors.js';
import { suggestion } from '../../support/names.js';
import { PCAP_VARIANTS, pcapPackets } from './pcap.js';
import { SECTION_HEADER, pcapngPackets } from './pcapng.js';
import { toCaptured } from './record.js';
import type { CapturedPacket, SavedPacket } from './record.js';
import { UnreadableCapture, ByteSource, fromMemory, gunzip, openFile, capturePathOf } from './source.js';
import type { Fill } from './source.js';

/** A path from the working directory, a file URL, or the capture's bytes. */
export type CaptureSource = string | URL | Uint8Array;

/** A capture that goes beyond one of these is an error. Either may be `Infinity`. */
export interface CaptureLimits {
  /** Of the capture, once unpacked. The default is 256 MiB for `readPcap` and 4 GiB for `iteratePcap`. */
  maxBytes?: number;
  /** The default is a million for `readPcap`, and no limit for `iteratePcap`. */
  maxPackets?: number;
}

interface Budget extends Required<CaptureLimits> {
  /** A way out, besides raising the limit. */
  otherwise: string;
}

const IN_MEMORY: Budget = { maxBytes: 2 ** 28, maxPackets: 1e6, otherwise: ', or use iteratePcap()' };
const STREAMED: Budget = { maxBytes: 2 ** 32, maxPackets: Infinity, otherwise: '' };
const LIMIT_NAMES = ['maxBytes', 'maxPackets'];

function budgetOf(limits: unknown, defaults: Budget): Budget {
  if (typeof limits !== 'object' || !limits)
    throw new CaptureError(`The limits must be an object, but are ${shown(limits)}.`);
  const given = Object.entries(limits).filter(([, value]) => value !== undefined);
  for (const [name, value] of given) {
    if (!LIMIT_NAMES.includes(name))
      throw new CaptureError(`There is no limit ${shown(name)}. ${suggestion(name, LIMIT_NAMES)}`);
    if (typeof value !== 'number' || !(value >= 0))
      throw new CaptureError(`${name} must be a number from 0 up, but is ${shown(value)}.`);
  }
  return { ...defaults, ...Object.fromEntries(given) };
}

const isGzip = (start: Uint8Array): boolean => start[0] === 0x1f && start[1] === 0x8b;

function unpacked(stored: ByteSource): Fill {
  if (isGzip(stored.peek(2))) return gunzip(stored);
  return (target) => {
    const piece = stored.peek(target.length);
    target.set(piece);
    stored.skip(piece.length);
    return piece.length;
  };
}

function limited(fill: Fill, { maxBytes, otherwise }: Budget): Fill {
  let total = 0;
  return (target) => {
    const size = fill(target);
    if ((total += size) <= maxBytes) return size;
    throw new UnreadableCapture(
      `it holds more than ${count(maxBytes, 'byte')}. Raise the option maxBytes${otherwise}.`,
    );
  };
}

function savedPackets(source: ByteSource): Generator<SavedPacket> {
  const start = source.peek(4);
  if (start.length === 0) throw new UnreadableCapture('it is empty.');
  if (isGzip(start)) throw new UnreadableCapture('it is gzipped more than once. Unpack it with gunzip first.');
  if (start.length < 4)
    throw new UnreadableCapture(`it is truncated, or is not a capture: it has only ${count(start.length, 'byte')}.`);
  const magic = readBits(start, 0, 32);
  if (magic === SECTION_HEADER) return pcapngPackets(source);
  const variant = PCAP_VARIANTS.get(magic);
  if (variant) return pcapPackets(source, variant);
  throw new UnreadableCapture(
    `it is neither pcap nor pcapng: it starts with ${hexOf(start, ' ')}. If Wireshark opens it, convert it with editcap -F pcap.`,
  );
}

function* packetsOf(capture: string | Uint8Array, budget: Budget): Generator<CapturedPacket, void, undefined> {
  let close: (() => void) | undefined;
  try {
    let fill: Fill;
    if (isBytes(capture)) fill = fromMemory(capture);
    else ({ fill, close } = openFile(capture));
    let n = 0;
    for (const saved of savedPackets(new ByteSource(limited(unpacked(new ByteSource(fill)), budget)))) {
      if (++n > budget.maxPackets) {
        const most = count(budget.maxPackets, 'packet');
        throw new UnreadableCapture(`it holds more than ${most}. Raise the option maxPackets${budget.otherwise}.`);
      }
      yield toCaptured(saved, n);
    }
  } catch (error) {
    if (!(error instanceof UnreadableCapture)) throw error;
    const failure = new CaptureError(`Cannot read ${isBytes(capture) ? 'the capture' : capture}: ${error.message}`, {
      cause: error.cause,
    });
    Error.captureStackTrace(failure, packetsOf);
    throw failure;
  } finally {
    close?.();
  }
}

function open(capture: unknown, limits: unknown, defaults: Budget): Generator<CapturedPacket, void, undefined> {
  return packetsOf(isBytes(capture) ? capture : capturePathOf(capture), budgetOf(limits, defaults));
}

/**
 * All packets of a pcap or pcapng capture, gzipped or not, as Ethernet frames.
 *
 * @example
 * for (const { data } of readPcap('syn-flood.pcapng.gz')) expect(programs.filter.run({ data }).retval).toBe(XDP.DROP);
 */
export function readPcap(capture: CaptureSource, limits: CaptureLimits = {}): CapturedPacket[] {
  return fromCaller(readPcap, () => [...open(capture, limits, IN_MEMORY)]);
}

/**
 * Like `readPcap`, but one packet at a time, in memory that does not grow with the capture.
 * The file is open from the first packet until the loop ends, however it ends.
 */
export function iteratePcap(
  capture: CaptureSource,
  limits: CaptureLimits = {},
): Generator<CapturedPacket, void, undefined> {
  return fromCaller(iteratePcap, () => open(capture, limits, STREAMED));
}
