/**
 * Follows a run through the outlines of its functions. The log has only the ways that were taken. Between two of those
 * the path is certain, so the walker goes on from the one, and emits each line that it passes, until it gets to the other.
 */
import type { PathFunction, PathSite, Step } from '../../compile/trace/path-map.js';
import { getOrCreate } from '../../support/memo.js';
import type { Call } from './calls.js';
import { Causes } from './causes.js';
import type { Condition } from './conditions.js';

export interface Where {
  readonly file: string;
  readonly line: number;
  /** The line's text, where the object has it. */
  readonly text?: string;
}

/** A line of the path, with what happened on it. */
export interface Row extends Where {
  readonly function: string;
  readonly depth: number;
  /** The call of its function that it belongs to. */
  readonly frame: Pick<Frame, 'fn'>;
  readonly notes: (Condition | Call)[];
  /** The line has not run again: the row only shows what happened on it after a call. */
  readonly isEcho: boolean;
  /** It starts a further round of this loop. Only the object's identity counts. */
  readonly round: object | undefined;
  /** A program starts here that is not the first. */
  readonly startsProgram: boolean;
}

/** A note goes to its line's row for as long as no more rows than this have followed. */
const NEAR = 3;

interface Cursor {
  /** Missing where there is no outline to follow: under a program, and in code from an object. */
  readonly fn: PathFunction | undefined;
  block: number;
  step: number;
  cleanup: number;
  /** How many of its calls of helpers have not returned. */
  waiting: number;
}

export interface Frame extends Cursor {
  readonly name: string;
  readonly depth: number;
  /** The index of each line's row in the present round. A statement that spans lines comes back to them. */
  readonly rows: Map<number, number>;
  /** By the block that starts a loop, or the callback that a helper calls. */
  readonly loops: Map<unknown, object>;
  last: Where | undefined;
  /** The function that a spy or a fake is about to enter. */
  announced: string | undefined;
}

/** `step` is missing at the end of a block. */
type Goal = (cursor: Cursor, step: Step | undefined) => boolean;

const files = new Map<string, number>();
const keyOf = ({ file, line }: Where): number => getOrCreate(files, file, () => files.size) * 2 ** 24 + line;

export class Walker {
  readonly rows: Row[] = [];
  readonly causes = new Causes<Row>();
  #frames: Frame[] = [];
  /** By callback, for helpers whose calls are in the lost start of the log. */
  readonly #lostLoops = new Map<unknown, object>();
  #round: object | undefined;
  #startsProgram = false;

  readonly #onSite: (site: PathSite) => void;

  /** `onSite` is called for each way that follows from the log's silence, while its line is still the present one. */
  constructor(onSite: (site: PathSite) => void) {
    this.#onSite = onSite;
  }

  get top(): Frame | undefined {
    return this.#frames.at(-1);
  }

  /** After a tail call, its caller's frames stay: if it was made in a subprogram, that returns in the end. */
  startProgram(name: string, isTailCall: boolean): void {
    if (!isTailCall) {
      this.finish();
      this.#frames = [];
    }
    this.#startsProgram = this.rows.length > 0;
    this.#push(undefined, name, -1);
  }

  /** Goes on for as long as the path is certain. */
  finish(): void {
    this.#walk(() => false, true);
  }

  /** The log has no more. A function that has not returned by then has ended the program itself, as with `exit`. */
  end(): void {
    this.finish();
    const frame = this.top;
    if (frame?.fn && frame.waiting === 0)
      this.causes.exited(
        frame,
        this.rows.findLast((row) => row.frame === frame),
      );
  }

  enter(fn: PathFunction): void {
    const isAnnounced = this.top?.announced === fn.id;
    const isCalled =
      isAnnounced || this.toCall((callee) => callee === fn.id) || this.toCall((callee) => callee === undefined);
    if (!isCalled) this.finish();
    const caller = this.top;
    if (caller) caller.announced = undefined;
    if (!isCalled && (!caller || caller.waiting > 0)) {
      const loops = caller?.loops ?? this.#lostLoops;
      this.#round = loops.get(fn);
      getOrCreate(loops, fn, () => ({}));
    }
    const frame = this.#push(fn, fn.name, (caller?.depth ?? -Number(fn.isProgram)) + Number(!fn.isWrapper));
    this.causes.entered(frame, isCalled ? caller : undefined);
  }

  /** Goes to just after the next call that fits, if the path leads to one. */
  toCall(fits: (callee: string | number | undefined) => boolean): boolean {
    if (!this.#reach((_, step) => step?.kind === 'call' && fits(step.callee))) return false;
    const frame = this.top!;
    const step = frame.fn!.blocks[frame.block]!.steps[frame.step++] as Step & { kind: 'call' };
    frame.last = step.place ?? frame.last;
    this.causes.passed(frame, step, this.#rowAt(step.place));
    return true;
  }

  /** Goes to a way or a point, and calls `there` before it goes past. */
  pass(site: PathSite, there: () => void): void {
    const { fn, block, step, to } = site;
    if (!this.#reach((at) => at.fn === fn && at.block === block && at.step === step)) {
      // The log's start is lost, or a tail call has cut frames short, or an `asm goto` has jumped.
      this.finish();
      const index = this.#frames.findLastIndex((frame) => frame.fn === fn);
      if (index >= 0) this.#frames.length = index + 1;
      else this.#push(fn, fn.name, this.top ? this.top.depth + 1 : Number(!fn.isProgram));
      Object.assign(this.top!, { block, step, waiting: 0 });
      this.causes.lost(this.top!);
    }
    there();
    if (to === undefined) this.top!.step++;
    else this.#jump(this.top!, to);
  }

  /** The present function's tail call has come back. */
  cameBack(): void {
    this.causes.cameBack(this.#frames);
  }

  /** Enters a function of an object, which has no outline. */
  enterRecorded(name: string): void {
    const caller = this.top;
    this.#push(undefined, name, Math.max(0, caller?.depth ?? 0) + 1);
  }

  /** Comes to a line of an object. `place` tells one stretch of a line's code from another. */
  recordedLine(at: Where & { readonly function: string }, place: object): void {
    const index = this.#frames.findLastIndex(({ name }) => name === at.function);
    if (index >= 0) this.#frames.length = index + 1;
    const frame = index >= 0 ? this.top! : this.#push(undefined, at.function, 0);
    // The first stretch that is come to again starts a loop.
    if (frame.rows.has(keyOf(at)) && frame.loops.has(place)) {
      this.#round = frame.loops.get(place);
      frame.rows.clear();
    }
    getOrCreate(frame.loops, place, () => ({}));
    const isSame = frame.last && frame.rows.has(keyOf(at)) && keyOf(frame.last) === keyOf(at);
    if (!isSame) this.#addRow(frame, at, false);
  }

  /** Puts a note on a line of the present function. */
  note(at: Where & { readonly function?: string }, note: Condition | Call): void {
    const frame = this.top ?? this.#push(undefined, at.function ?? '', 0);
    const index = frame.rows.get(keyOf(at)) ?? -Infinity;
    const row = this.rows.length - 1 - index <= NEAR ? this.rows[index]! : this.#addRow(frame, at, true);
    row.notes.push(note);
    if ('copies' in note) this.causes.called(frame, row);
  }

  /** The present function's latest row for a line. */
  #rowAt(place: Where | undefined): Row | undefined {
    return place && this.rows[this.top!.rows.get(keyOf(place)) ?? -1];
  }

  #push(fn: PathFunction | undefined, name: string, depth: number): Frame {
    this.#frames.push({
      fn,
      block: 0,
      step: 0,
      cleanup: 0,
      waiting: 0,
      name,
      depth,
      rows: new Map(),
      loops: new Map(),
      last: undefined,
      announced: undefined,
    });
    return this.top!;
  }

  #addRow(frame: Frame, at: Where, isEcho: boolean): Row {
    const { file, line, text } = at;
    const row = {
      file,
      line,
      text,
      function: frame.name,
      depth: Math.max(0, frame.depth),
      frame,
      notes: [],
      isEcho,
      round: this.#round,
      startsProgram: this.#startsProgram,
    };
    frame.rows.set(keyOf(at), this.rows.push(row) - 1);
    frame.last = at;
    this.#round = undefined;
    this.#startsProgram = false;
    return row;
  }

  #jump(frame: Frame, to: number): void {
    this.causes.chose(frame, this.#rowAt(frame.fn!.blocks[frame.block]!.place));
    if (to <= frame.block) {
      // The line of an outer loop is still in the same round.
      for (const { steps } of frame.fn!.blocks.slice(to, frame.block + 1))
        for (const step of steps) if (step.kind === 'line') frame.rows.delete(keyOf(step.place));
      this.#round = getOrCreate(frame.loops, to, () => ({}));
    } else frame.loops.delete(to);
    frame.block = to;
    frame.step = 0;
  }

  /** Moves only if the goal lies ahead. */
  #reach(goal: Goal): boolean {
    return this.#walk(goal, false) && this.#walk(goal, true);
  }

  #walk(goal: Goal, isReal: boolean): boolean {
    const frames: Cursor[] = isReal
      ? this.#frames
      : this.#frames.map(({ fn, block, step, cleanup, waiting }) => ({ fn, block, step, cleanup, waiting }));
    for (let frame = frames.at(-1); frame?.fn && frame.waiting === 0; frame = frames.at(-1)) {
      const { steps, next, place } = frame.fn.blocks[frame.block]!;
      const step = steps[frame.step];
      if (goal(frame, step)) return true;
      if (step?.kind === 'site' || (!step && next === 'branch')) return false;
      if (step) {
        if (step.kind === 'cleanup') frame.cleanup = step.value;
        if (step.kind === 'line' && isReal && !this.top!.rows.has(keyOf(step.place)))
          this.#addRow(this.top!, step.place, false);
        if (isReal) this.causes.passed(frame, step, 'place' in step ? this.#rowAt(step.place) : undefined);
        frame.step++;
      } else if (next === 'return') {
        if (isReal) this.causes.returned(frame, frames.at(-2), this.#rowAt(place));
        frames.pop();
      } else if (next !== 'branch') {
        let to: number;
        if (typeof next === 'number') to = next;
        else if (next.kind === 'cleanup') to = next.cases.get(frame.cleanup) ?? next.otherwise;
        else {
          to = next.way.to!;
          if (isReal) this.#onSite(next.way);
        }
        if (isReal) this.#jump(this.top!, to);
        else Object.assign(frame, { block: to, step: 0 });
      }
    }
    return false;
  }
}
