/** What a fuzzer needs of a live collection: the ways and operands of each run, and the trace of one input. */
import type { PathSite } from '../../compile/trace/path-map.js';
import type { EdgeVisitor, Site } from '../../fuzz/target.js';
import { indexOfMarker, unitOfMarker } from '../../object/marker.js';
import { viewOf } from '../../support/bytes.js';
import { InstrumentedLoader } from '../instrument/instrumented-loader.js';
import type { CollectionState } from '../state/collection-state.js';
import { FEEDBACK_LEVELS } from '../trace/levels.js';
import type { EventTable } from '../trace/levels.js';
import { clearLog, fetchLog, forEachBackwards, indexIn } from '../trace/records.js';
import { Tracer } from '../trace/tracer.js';

/** The operands of a comparison of pointers are kernel addresses, which differ from run to run and so are left out. */
function edgeOf({ comparison, operands }: PathSite): Site {
  const logged = comparison && operands > 0 && [comparison.left, comparison.right].includes('logged');
  if (!logged || comparison.type.kind === 'pointer') return { bits: 0, constants: [] };
  const { type, left, right, cases = [] } = comparison;
  const constants = [left, right, ...cases].flatMap((one) =>
    typeof one === 'bigint' ? BigInt.asUintN(type.bits, one) : [],
  );
  return { bits: type.bits, constants };
}

/**
 * How to read one edge from a record is so many words: its number, and for each operand its offset in the record and the
 * masks of its two halves. With no offset, the masks are its value.
 */
const READING = 7;
const NO_OFFSET = -1;
const NO_READINGS = new Int32Array();

export class Feedback {
  readonly #tracer: Tracer;
  readonly #edges: Site[] = [];
  /** The index of each C file's first edge, by the file's map. Reloads keep the maps, and so the edges' numbers. */
  readonly #firstEdges = new Map<readonly PathSite[], number>();
  #outcomes: Tracer['outcomes'] | undefined;
  #tables: { table: EventTable; readings: Int32Array[] }[] = [];
  #buffer: Uint8Array = new Uint8Array(1 << 16);
  #view = viewOf(this.#buffer);
  #visit!: EdgeVisitor;

  constructor(tracer: Tracer) {
    this.#tracer = tracer;
  }

  /** By their numbers. More may be added when a mock's answer makes the programs load again. */
  get edges(): readonly Site[] {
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
    this.#visit = visit;
    forEachBackwards(log, this.#view, this.#readRecord);
  }

  readonly #readRecord = (event: number, at: number): void => {
    const [view, visit, tables] = [this.#view, this.#visit, this.#tables];
    for (let index = 0; index < tables.length; index++) {
      const { table, readings } = tables[index]!;
      const words = readings[indexIn(table, event)] ?? NO_READINGS;
      for (let i = words.length - READING; i >= 0; i -= READING) {
        const left = words[i + 1]!;
        const right = words[i + 4]!;
        visit(
          words[i]!,
          (words[i + 2]! & (left < 0 ? -1 : view.getInt32(at + left, true))) >>> 0,
          (words[i + 3]! & (left < 0 ? -1 : view.getInt32(at + left + 4, true))) >>> 0,
          (words[i + 5]! & (right < 0 ? -1 : view.getInt32(at + right, true))) >>> 0,
          (words[i + 6]! & (right < 0 ? -1 : view.getInt32(at + right + 4, true))) >>> 0,
        );
      }
    }
  };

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
          Int32Array.from(
            all.flatMap(({ event, words = [] }) =>
              event.kind === 'path' ? this.#readingOf(table, event.marker, words) : [],
            ),
          ),
        ),
      };
    });
  }

  #readingOf({ paths }: EventTable, marker: number, words: readonly (number | bigint)[]): number[] {
    const [sites, index] = [paths[unitOfMarker(marker)]!, indexOfMarker(marker)];
    const edge = this.#firstEdges.get(sites)! + index;
    const { bits } = this.#edges[edge]!;
    const { comparison } = sites[index]!;
    let next = 0;
    const operands = [comparison?.left, comparison?.right].flatMap((side) => {
      const word = side === 'logged' ? words[next++]! : (side ?? 0n);
      const value = BigInt.asUintN(bits, typeof word === 'bigint' ? word : -1n);
      const offset = typeof word === 'bigint' || bits === 0 ? NO_OFFSET : 8 * word;
      return [offset, Number(value & 0xffffffffn), Number(value >> 32n)];
    });
    return [edge, ...operands];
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
