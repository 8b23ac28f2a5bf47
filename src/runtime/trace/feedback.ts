/** What a fuzzer needs of a live collection: the ways and operands of each run, and the trace of one input. */
import type { PathSite } from '../../compile/trace/path-map.js';
import { indexOfMarker, unitOfMarker } from '../../object/marker.js';
import { viewOf } from '../../support/bytes.js';
import { InstrumentedLoader } from '../instrument/instrumented-loader.js';
import type { CollectionState } from '../state/collection-state.js';
import { FEEDBACK_LEVELS } from './levels.js';
import type { EventTable } from './levels.js';
import { clearLog, fetchLog, forEachBackwards, indexIn } from './records.js';
import { Tracer } from './tracer.js';

/** A function's entry, a way of a branch or a `switch`, or a comparison that is used as a value. */
export interface Edge {
  /** The width of its operands, or 0 if it has none. */
  readonly bits: number;
  /** Its constant operand, or the cases of its `switch`, unsigned and as the machine compares them. */
  readonly constants: readonly bigint[];
  /** It compares two pointers, as a bounds check does. Only their difference means anything. */
  readonly isPointer: boolean;
}

/** Each operand comes as two unsigned halves. A `switch` has only the left one. */
export type EdgeVisitor = (
  edge: number,
  leftLow: number,
  leftHigh: number,
  rightLow: number,
  rightHigh: number,
) => void;

function edgeOf({ comparison, operands }: PathSite): Edge {
  const logged = comparison && operands > 0 && [comparison.left, comparison.right].includes('logged');
  if (!logged) return { bits: 0, constants: [], isPointer: false };
  const { type, left, right, cases = [] } = comparison;
  const constants = [left, right, ...cases].flatMap((one) =>
    typeof one === 'bigint' ? BigInt.asUintN(type.bits, one) : [],
  );
  return { bits: type.bits, constants, isPointer: type.kind === 'pointer' };
}

/** An operand is the two halves at this offset in its record, masked. With no offset, the masks are its value. */
interface Operand {
  readonly offset: number;
  readonly low: number;
  readonly high: number;
}

const NO_OFFSET = -1;

interface Reading {
  readonly edge: number;
  readonly left: Operand;
  readonly right: Operand;
}

export class Feedback {
  readonly #tracer: Tracer;
  readonly #edges: Edge[] = [];
  /** The index of each C file's first edge, by the file's map. Reloads keep the maps, and so the edges' numbers. */
  readonly #firstEdges = new Map<readonly PathSite[], number>();
  #outcomes: Tracer['outcomes'] | undefined;
  #tables: { table: EventTable; readings: Reading[][] }[] = [];
  #buffer: Uint8Array = new Uint8Array(1 << 16);
  #view = viewOf(this.#buffer);

  constructor(tracer: Tracer) {
    this.#tracer = tracer;
  }

  /** By their numbers. More may be added when a mock's answer makes the programs load again. */
  get edges(): readonly Edge[] {
    this.#follow();
    return this.#edges;
  }

  /** Why this program's runs give no edges, if they give none. */
  unguided(program: string): string | undefined {
    const { level, reason } = this.#tracer.outcomes.find((outcome) => outcome.program.fn.name === program)!;
    return level ? undefined : (reason ?? 'it is in an object, with no C to follow. Open its C file instead.');
  }

  /** Call it before a run. */
  clear(): void {
    clearLog();
  }

  /** Calls `visit` each time that an edge was taken since `clear()`, the last first. */
  read(visit: EdgeVisitor): void {
    this.#follow();
    const log = fetchLog(this.#buffer);
    if (log.bytes !== this.#buffer) this.#view = viewOf((this.#buffer = log.bytes));
    const view = this.#view;
    forEachBackwards(log, view, (event, at) => {
      for (const { table, readings } of this.#tables) {
        const own = readings[indexIn(table, event)];
        for (let index = (own?.length ?? 0) - 1; index >= 0; index--) {
          const { edge, left, right } = own![index]!;
          visit(
            edge,
            left.offset < 0 ? left.low : (view.getUint32(at + left.offset, true) & left.low) >>> 0,
            left.offset < 0 ? left.high : (view.getUint32(at + left.offset + 4, true) & left.high) >>> 0,
            right.offset < 0 ? right.low : (view.getUint32(at + right.offset, true) & right.low) >>> 0,
            right.offset < 0 ? right.high : (view.getUint32(at + right.offset + 4, true) & right.high) >>> 0,
          );
        }
      }
    });
  }

  #follow(): void {
    const { outcomes } = this.#tracer;
    if (outcomes === this.#outcomes) return;
    this.#outcomes = outcomes;
    this.#tables = [...new Set(outcomes.flatMap(({ table }) => table ?? []))].map((table) => {
      for (const sites of table.paths) {
        if (this.#firstEdges.has(sites)) continue;
        this.#firstEdges.set(sites, this.#edges.length);
        for (const site of sites) this.#edges.push(edgeOf(site));
      }
      return {
        table,
        readings: table.records.map((all) =>
          all.flatMap(({ event, words = [] }) =>
            event.kind === 'path' ? this.#readingOf(table, event.marker, words) : [],
          ),
        ),
      };
    });
  }

  #readingOf({ paths }: EventTable, marker: number, words: readonly (number | bigint)[]): Reading {
    const [sites, index] = [paths[unitOfMarker(marker)]!, indexOfMarker(marker)];
    const edge = this.#firstEdges.get(sites)! + index;
    const { bits } = this.#edges[edge]!;
    const { comparison } = sites[index]!;
    let next = 0;
    const [left, right] = [comparison?.left, comparison?.right].map((side): Operand => {
      const word = side === 'logged' ? words[next++]! : (side ?? 0n);
      const value = BigInt.asUintN(bits, typeof word === 'bigint' ? word : -1n);
      const offset = typeof word === 'bigint' ? NO_OFFSET : 8 * word;
      return { offset, low: Number(value & 0xffffffffn), high: Number(value >> 32n) };
    });
    return { edge, left: left!, right: right! };
  }
}

/** Runs `action` with programs that log their edges in the place of the collection's own, on the same maps and mocks. */
export function withFeedback<T>(state: CollectionState, action: (feedback: Feedback) => T): T {
  const tracer = new Tracer(state.plan, state.plan.source.c ? FEEDBACK_LEVELS : []);
  const loader = new InstrumentedLoader(state.plan, state.data, [tracer]);
  return state.withLoader(loader, undefined, () => action(new Feedback(tracer)));
}

/** Runs `action` with traced programs, so that each of its results has a `trace`. */
export function withTrace<T>(state: CollectionState, action: () => T): T {
  const tracer = new Tracer(state.plan);
  return state.withLoader(new InstrumentedLoader(state.plan, state.data, [tracer]), tracer, action);
}
