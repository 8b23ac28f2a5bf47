/** The error for packets that fail a check, and its message. */
import type { Failure } from '../../fuzz/target.js';
import { formatPacket, layerLines } from '../../packet/format.js';
import { EbpftestError } from '../../support/errors.js';
import { listOf } from '../../support/names.js';
import { formatValue } from '../../values/format.js';
import type { Framing } from './framing.js';

/**
 * `fuzz()` has found packets that fail the check. Its `cause` is what the check threw.
 *
 * @example
 * for (const data of error.inputs) programs.firewall.run({ data });
 */
export class FuzzError extends EbpftestError {
  /** The shortest packets found that fail, in order, from the maps as they were when `fuzz()` was called. */
  declare readonly inputs: Uint8Array[];

  /** @internal */
  constructor(message: string, inputs: Uint8Array[], cause: unknown) {
    super('ERR_FUZZ', message, { cause });
    Object.defineProperty(this, 'inputs', { value: inputs });
  }

  protected static override errorName = 'FuzzError';
}

export interface Report extends Failure {
  readonly program: string;
  /** The run threw, so the check was not called. */
  readonly inRun: boolean;
  readonly framing: Framing;
  /** Where the packets came from, as the end of a sentence. */
  readonly origin: string;
  readonly trace: string | undefined;
  /** Where they are saved, or why they could not be. */
  readonly saved: string | Error | undefined;
  /** Present if they do not fail each time: the helpers that may be the cause. */
  readonly unsteady: readonly string[] | undefined;
}

const MAX_PACKETS = 4;
const MAX_LINES = 48;

function indented(text: string): string {
  const lines = text.trimEnd().split('\n');
  const shown =
    lines.length <= MAX_LINES ? lines : [...lines.slice(0, MAX_LINES), `(${lines.length - MAX_LINES} more lines)`];
  return shown.map((line) => line && `  ${line}`).join('\n');
}

function packetsText({ packets, framing }: Report): string[] {
  const textOf = (frame: Uint8Array): string =>
    indented(
      framing.isBare ? layerLines({ layer: 'payload', data: framing.toInput(frame) }).join('\n') : formatPacket(frame),
    );
  if (packets.length === 1) return packets.map(textOf);
  const first = Math.max(0, packets.length - MAX_PACKETS);
  return packets.slice(first).map((packet, i) => `Packet ${first + i + 1}:\n${textOf(packet)}`);
}

function unsteadyText(helpers: readonly string[]): string {
  const remedy =
    helpers.length > 0
      ? `Mock ${listOf(helpers)}, whose results differ from run to run.`
      : 'Mock what the program reads that changes between runs, and keep no state in the check.';
  return `The failure does not repeat each time that these packets run on the maps as they were at the start. ${remedy}`;
}

function savedText(saved: Report['saved']): string | undefined {
  if (saved instanceof Error) return `It could not be saved: ${saved.message}`;
  return saved && `It is saved in ${saved}, which Wireshark opens. Each later run replays that first.`;
}

export function messageFor(report: Report): string {
  const { program, packets, error, inRun, origin, trace, saved, unsteady } = report;
  const what = packets.length === 1 ? 'this packet' : `the last of ${packets.length} packets`;
  const { name, message } = Object(error) as Partial<Error>;
  return [
    `${inRun ? `The run of ${program}() throws` : `${program}() fails the check`} on ${what}, ${origin}.`,
    unsteady && unsteadyText(unsteady),
    ...packetsText(report),
    indented(typeof message === 'string' ? `${name}: ${message}` : `The check threw ${formatValue(error)}.`),
    trace,
    savedText(saved),
  ]
    .filter(Boolean)
    .join('\n\n');
}
