/** The trace of one run. It keeps the raw log, and decodes it on first use. Its public form is in src/api/trace.ts. */
import { inspect } from 'node:util';
import type * as api from '../../api/trace.js';
import type { TraceCall, TraceCondition, TraceLevel, TraceLine } from '../../api/trace.js';
import type { Target } from '../../rewrite/stubs/variant.js';
import { saveLog } from '../../support/log-file.js';
import type { Outcome } from '../instrument/instrumentation.js';
import { parsePrints } from '../printk/records.js';
import { describeCall } from './calls.js';
import type { Call, MockedCall } from './calls.js';
import type { Condition } from './conditions.js';
import { folded, inSourceOrder } from './fold.js';
import type { Shown } from './fold.js';
import { UNPAINTED, formatRows } from './format.js';
import type { Paint, Remark } from './format.js';
import type { EventTable } from './levels.js';
import { isCut, recordsIn } from './records.js';
import type { RawLog } from './records.js';
import { replay } from './replay.js';
import type { Path } from './replay.js';
import type { Row } from './walker.js';

/** How a collection's programs are traced, from one load to the next. */
export interface Setup {
  readonly outcomes: readonly Outcome<EventTable>[];
  readonly targets: readonly Target[];
  readonly hasC: boolean;
}

/** What a run left. */
export interface Recording {
  readonly setup: Setup;
  /** The id of the program that was run. */
  readonly root: string;
  readonly log: RawLog;
  readonly prints: Buffer | undefined;
  readonly mockedCalls: ReadonlyMap<number, MockedCall> | undefined;
}

interface TracedRun {
  readonly title: string;
  readonly threw: boolean;
}

const LEVELS: readonly TraceLevel[] = ['values', 'comparisons', 'lines', 'calls', 'none'];
const LACKS: Record<TraceLevel, string> = {
  values: '',
  comparisons: 'without what the pointers of calls point to',
  lines: 'by lines and calls, without the values of comparisons',
  calls: 'by its calls alone',
  none: '',
};
const MOST_SHOWN = 40;
/** A path up to this long that ends with its verdict's line needs no summing up. */
const MOST_AT_A_GLANCE = 15;

interface Decoded {
  readonly path: Path;
  readonly level: TraceLevel;
  /** What is missing, and why. */
  readonly notices: readonly string[];
  readonly described: ReadonlyMap<Call, ReturnType<typeof describeCall>>;
}

/** The printk's records come in the order of its calls. If the log's start is lost, the last ones are left. */
function addPrints({ calls }: Path, { prints, log, setup }: Recording): void {
  const isReplaced = (name: string): boolean => setup.targets.some((one) => one.name === name && one.role !== 'spy');
  const printing = calls.filter(
    ({ call }) => /^bpf_trace_v?printk$/.test(call.name) && call.helper?.start.table.prints && !isReplaced(call.name),
  );
  const lines = prints ? parsePrints(prints) : [];
  const skipped = lines.length - printing.length;
  if (skipped !== 0 && !(skipped > 0 && isCut(log))) return;
  printing.forEach(({ call }, index) => {
    const { text, errno } = lines[skipped + index]!;
    if (errno === 0) call.printed = text;
  });
}

function noticeOn({ program, table, reason }: Outcome<EventTable>): string[] {
  const name = program.fn.name.replace(/^ebpftest_call_/, '');
  const how = table?.fromRecords ? "by its object's line records, and by its calls" : LACKS[table?.level ?? 'none'];
  return reason === undefined ? [] : [`${name}() is ${table ? `traced ${how}` : 'not traced'}: ${reason}`];
}

function decode(recording: Recording): Decoded {
  const { setup, root, log, mockedCalls = new Map() } = recording;
  const { outcomes, targets, hasC } = setup;
  const records = recordsIn(log, [...new Set(outcomes.flatMap(({ table }) => table ?? []))]);
  const path = replay(records, { targets, calls: mockedCalls });
  addPrints(path, recording);

  const entered = new Set(records.flatMap(({ event }) => (event.kind === 'enter' ? event.function : [])));
  // A program with no trace leaves no sign that a tail call led to it.
  const leftTrace = path.calls.some(({ call }) => call.name === 'bpf_tail_call' && !call.end && !call.target);
  const ran = outcomes.filter(
    ({ program: { fn }, level }) => fn.id === root || entered.has(fn.name) || (leftTrace && !level),
  );
  const levels = ran.map(({ table }) => table?.level ?? 'none');
  const notices = [
    ...(hasC
      ? []
      : ["An object shows only the lines that clang's optimiser kept, and no comparisons. Open the C file for more."]),
    ...ran.flatMap(noticeOn),
    ...(isCut(log) ? ['The trace is cut: the run logged more than there is room for, and its start is lost.'] : []),
  ];
  const roleOf = ({ name }: Call): string | undefined => targets.find((target) => target.name === name)?.role;
  const described = new Map(path.calls.map(({ call }) => [call, describeCall(call, roleOf(call))]));
  return { path, notices, described, level: LEVELS.findLast((level) => levels.includes(level)) ?? 'none' };
}

function conditionRemark({ operator, held, text }: Condition): Remark {
  if (operator === 'switch')
    return { text: `${text && `${text}: `}${held ? 'a case fits' : 'no case fits'}`, tone: held ? 'yes' : 'no' };
  const tone = held ? 'yes' : 'no';
  return { text: text ? `${tone}: ${text}` : tone, tone };
}

export class Trace implements api.Trace {
  readonly #recording: Recording;
  readonly #run: TracedRun;
  #decoded: Decoded | undefined;
  #lines: TraceLine[] | undefined;
  #conditions: TraceCondition[] | undefined;
  #calls: TraceCall[] | undefined;

  constructor(recording: Recording, run: TracedRun) {
    this.#recording = recording;
    this.#run = run;
  }

  get lines(): readonly TraceLine[] {
    return (this.#lines ??= this.#all.path.rows.flatMap((row) =>
      row.isEcho ? [] : { file: row.file, line: row.line, function: row.function },
    ));
  }

  get conditions(): readonly TraceCondition[] {
    return (this.#conditions ??= this.#all.path.conditions.map(
      ({ held: _held, text: _text, ...condition }) => condition,
    ));
  }

  get calls(): readonly TraceCall[] {
    return (this.#calls ??= this.#all.path.calls.map(({ call, at: { file, line } }) => {
      const { args, result } = this.#all.described.get(call)!;
      return { name: call.name, args, result, file, line };
    }));
  }

  get level(): TraceLevel {
    return this.#all.level;
  }

  get cut(): boolean {
    return isCut(this.#recording.log);
  }

  toString(): string {
    return `${this.#run.title}\n\n${this.#format(folded(this.#all.path.rows), UNPAINTED)}`;
  }

  [inspect.custom](): string {
    return this.toString();
  }

  /** The path without its title, for the report of a failure. Of a long one it gives the end, and saves the whole. */
  summary(paint: Paint = UNPAINTED): string {
    const { rows } = this.#all.path;
    const shown = folded(rows);
    if (shown.length === rows.length && rows.length <= MOST_SHOWN) return this.#format(shown, paint);
    const file = saveLog(`${this.#run.title}\n\n${this.#format(inSourceOrder(rows), UNPAINTED)}\n`, 'trace.log');
    const start =
      shown.length > MOST_SHOWN ? `This is the end of a path of ${rows.length} lines.` : 'Some lines are folded.';
    return this.#format(shown.slice(-MOST_SHOWN), paint, file ? `${start} The whole is in ${file}` : start);
  }

  get #all(): Decoded {
    return (this.#decoded ??= decode(this.#recording));
  }

  #format(shown: readonly Shown[], paint: Paint, ...more: string[]): string {
    const { notices, described, path } = this.#all;
    const remarksOn = ({ notes }: Row): Remark[] =>
      notes.map((note) => {
        if (!('copies' in note)) return conditionRemark(note);
        const { text, missed } = described.get(note)!;
        return { text, tone: missed ? 'miss' : 'value' };
      });
    const head = [...notices, ...more].map((notice) => `  ${notice}`);
    const isInView =
      shown.at(-1) === path.cause.at(-1) && (shown.length <= MOST_AT_A_GLANCE || path.cause.length === 1);
    const isPlain = this.#run.threw || path.cause.length === 0 || isInView;
    const cause = inSourceOrder(path.cause).map((row) => ({ ...row, startsProgram: false }));
    const summed = isPlain ? [] : ['  What decided the result:', ...formatRows(cause, remarksOn, paint)];
    return [head, formatRows(shown, remarksOn, paint), summed]
      .flatMap((part) => (part.length > 0 ? part.join('\n') : []))
      .join('\n\n');
  }
}
