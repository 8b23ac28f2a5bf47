/**
 * Follows a verdict back to its cause. While the walker goes along the path, this notes for each variable and result the
 * line that gave its value. A constant's cause is the last condition that could have led around its line.
 */
import { LAST_BRANCH, spellingOfVariable } from '../../compile/trace/path-map.js';
import type { PathFunction, Source, Spelling, Step } from '../../compile/trace/path-map.js';
import { getOrCreate } from '../../support/memo.js';
import { Fields } from './fields.js';

/** Where a value comes from. */
interface Origin<Row> {
  /** Missing for code of no line, such as that which takes in a parameter. */
  row: Row | undefined;
  readonly time: number;
  /** The value was only handed on here. */
  readonly isCopy: boolean;
  /** It is made from the result of a helper or mock. */
  isFromCall: boolean;
  readonly from: () => Origin<Row> | undefined;
}

/** A choice that a run has made, with those before it in the same call. */
interface Choice<Row> {
  /** Missing for a tail call, which leads around all that follows. */
  readonly block: number | undefined;
  readonly origin: Origin<Row>;
  readonly before: Choice<Row> | undefined;
}

interface Position {
  readonly fn: PathFunction | undefined;
  readonly block: number;
}

interface Scope<Row> {
  readonly values: Map<string, Origin<Row>>;
  choices: Choice<Row> | undefined;
  /** The call that it is making, or has made last. */
  call: { readonly step: Step & { kind: 'call' }; readonly origin: Origin<Row> } | undefined;
  /** The names that mean something else in it than in its caller. */
  readonly own: readonly Spelling[];
  /** The condition that led to its own call. */
  readonly guard: () => Origin<Row> | undefined;
}

const NOTHING = (): undefined => undefined;

/** Whether a run can get from the end of one block out of the function, without going through another. */
function leadsAround({ blocks }: PathFunction, from: number, avoided: number): boolean {
  const seen = new Set<string>();
  const waiting = blocks[from]!.successors.map((index) => ({ index, cleanup: 0 }));
  for (const { index, cleanup: before } of waiting) {
    if (index === avoided || seen.has(`${index} ${before}`)) continue;
    seen.add(`${index} ${before}`);
    const { steps, next, successors } = blocks[index]!;
    if (successors.length === 0) return true;
    const cleanup = steps.findLast((step) => step.kind === 'cleanup')?.value ?? before;
    const isCleanup = typeof next === 'object' && next.kind === 'cleanup';
    const ways = isCleanup ? [next.cases.get(cleanup) ?? next.otherwise] : successors;
    waiting.push(...ways.map((way) => ({ index: way, cleanup })));
  }
  return false;
}

export class Causes<Row> {
  readonly #scopes = new WeakMap<Position, Scope<Row>>();
  readonly #fields = new Fields<Origin<Row>>();
  #time = 0;
  #result: Origin<Row> | undefined;

  /** The lines that led to the result, the latest first. The first is the one that gave it, and did not just hand it on. */
  *chain(): Generator<Row> {
    let origin = this.#result;
    for (let next = origin; next; next = next.isCopy ? next.from() : undefined) if (next.row) origin = next;
    for (; origin; origin = origin.from()) if (origin.row) yield origin.row;
  }

  /** `caller` is missing unless the function is the one that its last call names. */
  entered(frame: Position, caller: Position | undefined): void {
    const call = caller && this.#scopeOf(caller).call;
    const values = new Map<string, Origin<Row>>();
    const own = new Set(frame.fn!.variables.map(spellingOfVariable));
    call?.step.args.forEach(({ source, spelling }, index) => {
      const name = frame.fn!.parameters[index];
      if (!name) return;
      values.set(name, this.#originOf(caller!, source, call.origin.row));
      // The function may have been given the field's address.
      if (this.#fields.get(spelling)) this.#fields.forget(spelling);
      if (spelling === spellingOfVariable(name)) own.delete(spelling);
    });
    own.forEach((name) => this.#fields.forget(name));
    this.#scopes.set(frame, {
      values,
      own: [...own],
      choices: undefined,
      call: undefined,
      guard: call ? this.#guardOf(caller) : NOTHING,
    });
  }

  passed(frame: Position, step: Step, row: Row | undefined): void {
    const scope = this.#scopeOf(frame);
    if (step.kind === 'assign') scope.values.set(step.variable, this.#originOf(frame, step.source, row));
    // A parameter is assigned on no line, and keeps the meaning that `entered` gave it.
    if (step.kind === 'assign' && step.place) this.#fields.forget(spellingOfVariable(step.variable));
    if (step.kind === 'store') this.#fields.set(step.spelling, this.#originOf(frame, step.source, row));
    if (step.kind === 'overwrite') step.spellings.forEach((spelling) => this.#fields.forget(spelling));
    if (step.kind === 'overwrite' || step.kind === 'store')
      frame.fn!.exposed.forEach((name) => scope.values.delete(name));
    if (step.kind !== 'call') return;
    scope.call = { step, origin: { row, time: this.#time++, isCopy: false, isFromCall: false, from: NOTHING } };
    scope.values.set(step.result, scope.call.origin);
  }

  /** The last call was one of a helper or mock, and this row shows it. */
  called(frame: Position, row: Row): void {
    const { call } = this.#scopeOf(frame);
    if (!call) return;
    Object.assign(call.origin, { row, isFromCall: true });
    for (const { spelling } of call.step.args) this.#fields.forget(spelling);
  }

  /** The last call of the last frame was a tail call, and has come back. */
  cameBack(frames: readonly Position[]): void {
    const origin = frames.length > 0 && this.#scopeOf(frames.at(-1)!).call?.origin;
    if (!origin) return;
    for (const scope of frames.map((frame) => this.#scopeOf(frame)))
      scope.choices = { block: undefined, origin, before: scope.choices };
  }

  /** The frame is about to take one of its block's ways. */
  chose(frame: Position, row: Row | undefined): void {
    const { source } = frame.fn!.blocks[frame.block]!;
    if (!source) return;
    const scope = this.#scopeOf(frame);
    const origin = this.#originOf(frame, { ...source, kind: 'computed' }, row);
    scope.choices = { block: frame.block, origin, before: scope.choices };
    scope.values.set(LAST_BRANCH, origin);
  }

  returned(frame: Position, caller: Position | undefined, row: Row | undefined): void {
    const { source } = frame.fn!.blocks[frame.block]!;
    const origin = source && this.#originOf(frame, source, row);
    this.#scopeOf(frame).own.forEach((name) => this.#fields.forget(name));
    if (!caller?.fn) return void (this.#result = origin);
    const { call, values } = this.#scopeOf(caller);
    // What a helper or a spy gives need not be what the function returned to it.
    if (origin && call && !call.origin.isFromCall) values.set(call.step.result, origin);
  }

  exited(frame: Position, row: Row | undefined): void {
    this.#result ??= this.#originOf(frame, { kind: 'constant', inputs: [] }, row);
  }

  /** A part of the frame's path is not known. */
  lost(frame: Position): void {
    this.#scopes.delete(frame);
  }

  #scopeOf(frame: Position): Scope<Row> {
    return getOrCreate(this.#scopes, frame, () => ({
      values: new Map(),
      own: [],
      choices: undefined,
      call: undefined,
      guard: NOTHING,
    }));
  }

  /** Of several inputs, the one that was set last is taken for the cause. */
  #originOf(frame: Position, { kind, inputs }: Source, row: Row | undefined): Origin<Row> {
    const { values } = this.#scopeOf(frame);
    let latest: Origin<Row> | undefined;
    let isCopy = false;
    for (const { name, isFollowed } of inputs) {
      const origin = values.get(name) ?? this.#fields.get(name);
      // Where a pointer came from says something of what it points to only if a look-up gave it.
      if (!origin || (isFollowed && !origin.isFromCall) || origin.time < (latest?.time ?? 0)) continue;
      latest = origin;
      isCopy = kind === 'copy' && !isFollowed;
    }
    const from = kind === 'constant' ? this.#guardOf(frame) : () => latest;
    return { row, time: this.#time++, isCopy, isFromCall: latest?.isFromCall ?? false, from };
  }

  /** It searches only when asked, since most values lead to no verdict. */
  #guardOf(frame: Position): () => Origin<Row> | undefined {
    const { fn, block } = frame;
    const { choices, guard } = this.#scopeOf(frame);
    return () => {
      const tried = new Set<number>();
      for (let choice = choices; choice; choice = choice.before) {
        if (choice.block === undefined) return choice.origin;
        if (!tried.has(choice.block) && leadsAround(fn!, choice.block, block)) return choice.origin;
        tried.add(choice.block);
      }
      return guard();
    };
  }
}
