/** What a fuzzer needs of a live collection: the ways and operands of each run, and the trace of one input. */
import type { PathSite } from '../../compile/trace/path-map.js';
import { viewOf } from '../../support/bytes.js';
import { InstrumentedLoader } from '../instrument/instrumented-loader.js';
import type { CollectionState } from '../state/collection-state.js';
import { FEEDBACK_LEVELS } from './levels.js';
import type { EventTable } from './levels.js';
import { clearLog, fetchLog, forEachBackwards, indexIn } from './records.js';
import { Tracer } from './tracer.js';
import { indexOfMarker, unitOfMarker } from '../../object/marker.js';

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

/** How to read one event: its edge, the masks of an operand's halves, and each operand's word or else its constant. */
interface Reading {
  readonly edge: number;
  readonly masks: readonly [number, number];
  readonly words: readonly [number, number];
  readonly constant: readonly [number, number];
}

export class Feedback {
  readonly #tracer: Tracer;
  readonly #edges: Edge[] = [];
  /** The index of each C file's first edge, by the file's map. Reloads keep the maps, and so the edges' numbers. */
  readonly #firstEdges = new Map<readonly PathSite[], number>();
  #outcomes: Tracer['outcomes'] | undefined;
  #tables: { table: EventTable; readings: (Reading | undefined)[] }[] = [];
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
        const reading = readings[indexIn(table, event)];
        if (!reading) continue;
        const { edge, masks, words, constant } = reading;
        const [left, right] = words;
        visit(
          edge,
          left < 0 ? constant[0] : (view.getUint32(at + left, true) & masks[0]) >>> 0,
          left < 0 ? constant[1] : (view.getUint32(at + left + 4, true) & masks[1]) >>> 0,
          right < 0 ? constant[0] : (view.getUint32(at + right, true) & masks[0]) >>> 0,
          right < 0 ? constant[1] : (view.getUint32(at + right + 4, true) & masks[1]) >>> 0,
        );
      }
    });
  }

  #follow(): void {
    const { outcomes } = this.#tracer;
    if (outcomes === this.#outcomes) return;
    this.#outcomes = outcomes;
    this.#tables = [...new Set(outcomes.flatMap(({ level, table }) => (level ? table! : [])))].map((table) => {
      for (const sites of table.paths) {
        if (this.#firstEdges.has(sites)) continue;
        this.#firstEdges.set(sites, this.#edges.length);
        for (const site of sites) this.#edges.push(edgeOf(site));
      }
      return {
        table,
        readings: table.events.map((event) =>
          event.kind === 'path' ? this.#readingOf(table, event.marker) : undefined,
        ),
      };
    });
  }

  #readingOf({ paths }: EventTable, marker: number): Reading {
    const [sites, index] = [paths[unitOfMarker(marker)]!, indexOfMarker(marker)];
    const edge = this.#firstEdges.get(sites)! + index;
    const { bits, constants } = this.#edges[edge]!;
    const { left, right, cases } = sites[index]!.comparison ?? {};
    const halves = (value: bigint): [number, number] => [Number(value & 0xffffffffn), Number(value >> 32n)];
    return {
      edge,
      masks: halves((1n << BigInt(bits)) - 1n),
      words: [left === 'logged' ? 0 : -1, right !== 'logged' ? -1 : left === 'logged' ? 8 : 0],
      constant: halves((cases ? undefined : constants[0]) ?? 0n),
    };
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
