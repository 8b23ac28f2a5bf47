/** Puts the records of one run together, with those of its mocks and of printk, into one path. */
import type { PathSite } from '../../compile/trace/path-map.js';
import type { Target } from '../../rewrite/stubs/variant.js';
import type { Copy } from '../../rewrite/trace/calls.js';
import type { CodeSite } from '../../rewrite/trace/mark-code.js';
import type { Call, MockedCall } from './calls.js';
import { conditionAt } from './conditions.js';
import type { Condition, Packet } from './conditions.js';
import { pathSiteOf } from './levels.js';
import { wordOf } from './records.js';
import type { LogRecord } from './records.js';
import { Walker } from './walker.js';
import type { Frame, Row, Where } from './walker.js';

export interface Path {
  readonly rows: readonly Row[];
  /** The rows that led to the verdict, ending with the one that gave it. It is empty where that is not known. */
  readonly cause: readonly Row[];
  /** Those that chose a way. */
  readonly conditions: readonly Condition[];
  readonly calls: readonly { readonly call: Call; readonly at: Where }[];
}

export interface Mocks {
  readonly targets: readonly Target[];
  /** By their offsets in the mocks' log. */
  readonly calls: ReadonlyMap<number, MockedCall>;
}

const MOST_CAUSES = 10;
const NO_WORDS = { view: new DataView(new ArrayBuffer(0)) };

class Replay {
  readonly walker = new Walker((site) => this.#condition(site, NO_WORDS));
  readonly conditions: Condition[] = [];
  readonly calls: { call: Call; at: Where }[] = [];
  readonly #mocks: Mocks;
  /** The calls of helpers that have not returned, each with the frame that waits for it. */
  readonly #open: { call: Call; frame: Frame | undefined }[] = [];
  #copies = new Map<Copy['from'], LogRecord>();
  #packet: Packet | undefined;

  constructor(mocks: Mocks) {
    this.#mocks = mocks;
  }

  add(record: LogRecord): void {
    const { event } = record;
    switch (event.kind) {
      case 'path':
        return this.#path(record, event.marker);
      case 'enter':
        return event.isProgram ? this.#program(event.function) : this.walker.enterRecorded(event.function);
      case 'line':
        return this.walker.recordedLine(event.at, event);
      case 'packet':
        return void (this.#packet = [wordOf(record, 0), wordOf(record, 1)]);
      case 'call':
        return this.#call(record, event);
      case 'maps':
        return void Object.assign(this.#open.at(-1)?.call ?? {}, { maps: record });
      case 'copy':
        return void this.#copies.set(event.copy.from, record);
      case 'return':
        return this.#return(record, event);
      case 'stub':
        return this.#stub(this.#mocks.calls.get(Number(wordOf(record, 0))));
    }
  }

  #path(record: LogRecord, marker: number): void {
    const site = pathSiteOf(record.table, marker);
    if (site.kind === 'entry') return this.walker.enter(site.fn);
    this.walker.pass(site, () => this.#condition(site, record));
  }

  #condition(site: PathSite, record: Pick<LogRecord, 'view'>): void {
    if (!site.comparison) return;
    const condition = conditionAt(site, record, this.#packet);
    this.walker.note(site.comparison.place, condition);
    if (site.comparison.choosesWay) this.conditions.push(condition);
  }

  #program(name: string): void {
    const tailCall = this.#open.at(-1)?.call.name === 'bpf_tail_call' ? this.#open.pop()!.call : undefined;
    if (tailCall) tailCall.target = name;
    this.walker.startProgram(name, tailCall !== undefined);
  }

  #note(call: Call, at: Where): void {
    this.walker.note(at, call);
    this.calls.push({ call, at });
  }

  #call(start: LogRecord, { call: traced, at }: CodeSite & { kind: 'call' | 'return' }): void {
    const { name, helper } = traced;
    this.walker.toCall((callee) => callee === undefined || callee === (helper ?? name));
    const frame = this.walker.top;
    const call = { name, helper: { traced, start }, copies: new Map() };
    // A line record may be that of a system header, or of no line, where clang has merged two calls.
    this.#note(call, (frame?.fn || at.line === 0 ? frame?.last : undefined) ?? at);
    if (frame) frame.waiting++;
    this.#open.push({ call, frame });
  }

  #return(end: LogRecord, { call: traced }: CodeSite & { kind: 'call' | 'return' }): void {
    const copies = this.#copies;
    this.#copies = new Map();
    const index = this.#open.findLastIndex(({ call }) => call.helper!.traced === traced);
    if (index < 0) return;
    // The last lines of a callback come before whatever its caller does next.
    this.walker.finish();
    const [{ call, frame }] = this.#open.splice(index) as [{ call: Call; frame: Frame | undefined }];
    Object.assign(call, { end, copies });
    if (!frame) return;
    frame.waiting--;
    if (call.name === 'bpf_tail_call') this.walker.cameBack();
    frame.loops.forEach((_, key) => typeof key === 'object' && frame.fn && frame.loops.delete(key));
  }

  #stub(mocked: MockedCall | undefined): void {
    if (!mocked) return;
    const { name } = mocked;
    const open = this.#open.at(-1)?.call;
    if (open?.name === name && !open.mocked) return void (open.mocked = mocked);
    if (!this.walker.toCall((callee) => callee === name)) this.walker.toCall((callee) => callee === undefined);
    const frame = this.walker.top;
    const { role, fake } = this.#mocks.targets.find((target) => target.name === name)!;
    if (frame && role !== 'mock') frame.announced = fake ?? name;
    this.#note({ name, mocked, copies: new Map() }, frame?.last ?? { file: '', line: 0 });
  }
}

/** Of a line that the chain comes to again, as in a loop, it keeps the last time. */
function causeIn(chain: Iterable<Row>): Row[] {
  const rows: Row[] = [];
  for (const row of chain) {
    if (!rows.some(({ file, line }) => file === row.file && line === row.line)) rows.unshift(row);
    if (rows.length === MOST_CAUSES) break;
  }
  return rows;
}

export function replay(records: readonly LogRecord[], mocks: Mocks): Path {
  const state = new Replay(mocks);
  for (const record of records) state.add(record);
  state.walker.end();
  const { walker, conditions, calls } = state;
  return { rows: walker.rows, cause: causeIn(walker.causes.chain()), conditions, calls };
}
