/** The error for a program that the kernel refuses, placed in the user's C. */
import { isAbsolute, relative } from 'node:path';
import type { LoadFailure } from '../../kernel/load.js';
import { verifierMessageIn } from '../../kernel/verifier-log.js';
import { sourceOf } from '../../object/call-graph.js';
import { GENERATED } from '../../object/model.js';
import type { BpfObject } from '../../object/model.js';
import { EbpftestError } from '../../support/errors.js';
import { saveLog } from '../../support/log-file.js';

const SHORT_LOG = 3000;

/** The kernel refused a program. */
export class VerifierError extends EbpftestError {
  protected static override errorName = 'VerifierError';
  /** The name of the program. */
  readonly program: string;
  /** The verifier's whole log. */
  declare readonly log: string;

  /** @internal */
  constructor(message: string, program: string, log: string) {
    super('ERR_VERIFIER', message);
    this.program = program;
    // Not enumerable, or vitest would print megabytes of it.
    Object.defineProperty(this, 'log', { value: log });
  }
}

function logSection(log: string, wholeLog: string): string {
  if (log.length <= SHORT_LOG) return log.trim() && `The verifier's log:\n${wholeLog.trimEnd()}`;
  const end = log.slice(-SHORT_LOG / 2).trimEnd();
  const place = saveLog(wholeLog) ?? "the error's `log`";
  return `The verifier's log is long, and all of it is in ${place}\nIt ends:\n${end.slice(end.indexOf('\n') + 1)}`;
}

function shortPath(path: string): string {
  const near = relative(process.cwd(), path);
  return isAbsolute(path) && !near.startsWith('..') ? near : path;
}

/** Why a second load on the first one's maps was refused, where that is the cause. */
export function reloadNote({ log }: LoadFailure): string | undefined {
  if (!log.slice(-1000).includes('invalid kptr access')) return undefined;
  return "This needs the program loaded again on the same maps, and the kernel ties a kptr of the program's own type to the first load.";
}

/** `lead` is a sentence to put first, where the fault is not in the user's code. `advice` follows the place. */
export function verifierError(
  file: string,
  object: BpfObject,
  { program, log, wholeLog, cause, btfFault }: LoadFailure,
  lead?: string,
  advice?: string,
): VerifierError {
  const { text, instruction = 0 } = verifierMessageIn(log);
  const fn = object.functions.get(program);
  const place = fn && sourceOf(object, fn, instruction);
  const ours = place?.file === GENERATED;
  const where = !place?.file ? file : ours ? `In ${place.text}` : `${shortPath(place.file)}:${place.line}`;
  const inside = place && place.function !== fn ? `, in ${place.function.name.replace(/\..*/, '')}()` : '';
  const code = place?.text.trim() && !ours ? `${inside}, at:\n    ${place.text.trim()}` : '.';
  const refused = program.startsWith('ebpftest_call_') ? 'the call' : `${program}()`;
  const btf = btfFault && `It had refused the object's BTF, which may be the cause: ${btfFault.trim()}`;
  const parts = [
    lead,
    `${where}: ${text || cause}`,
    `The kernel refused ${refused}${code}`,
    advice,
    btf,
    logSection(log, wholeLog),
  ];
  return new VerifierError(parts.filter(Boolean).join('\n\n'), program, wholeLog);
}
