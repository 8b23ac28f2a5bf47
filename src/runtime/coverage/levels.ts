/** How many places coverage counts: all, or fewer where the verifier cannot afford that. */
import { MARK_COUNTERS, markingCounters } from '../../compile/coverage/counters.js';
import type { CounterNotes, CoverageMapping } from '../../compile/coverage/counters.js';
import { reachableFrom } from '../../object/call-graph.js';
import { MarkerKind, indexOfMarker, isMarkerEnd, kindOfMarker, unitOfMarker } from '../../object/marker.js';
import { editable } from '../../object/model.js';
import { addCounters, count } from '../../rewrite/instrument/counters.js';
import { EbpftestError } from '../../support/errors.js';
import type { Level } from '../instrument/instrumentation.js';

/** Counters are numbered through all the C files. Each level has a set of its own, since their sums would not add up. */
export interface CounterTable {
  /** Which of the `COUNTER_SETS` it counts in. */
  readonly set: number;
  /** How many counters one level has. */
  readonly size: number;
  /** The number of each C file's first counter, and what its counters mean. */
  readonly units: readonly { readonly first: number; readonly mapping: CoverageMapping }[];
  /** The counters that this program can get to, and those of them that the level leaves out. */
  countersOf(program: string): { all: number[]; skipped: number[] };
}

export const COUNTER_SETS = 4;

function level(
  set: number,
  key: string,
  keeps: (notes: CounterNotes, counter: number) => boolean,
  pass = MARK_COUNTERS,
): Level<CounterTable> {
  return {
    key: `${key}: ${pass.key}`,
    label: 'counters',
    passes: [pass],
    prepare({ plan, object: marked }) {
      const notes = plan.build.notesOf(pass);
      let size = 0;
      const units = notes.map(({ mapping }) => ({ first: (size += mapping.counters) - mapping.counters, mapping }));
      if (size === 0)
        throw new EbpftestError('ERR_UNSUPPORTED', 'clang placed none of its code in a file of the project.');
      const object = editable(marked);
      const counters = addCounters(object, COUNTER_SETS * size);
      const isOurs = (id: number): boolean => kindOfMarker(id) === MarkerKind.COUNTER;
      const isKept = (id: number): boolean => keeps(notes[unitOfMarker(id)]!, indexOfMarker(id));
      const numberOf = (id: number): number => units[unitOfMarker(id)]!.first + indexOfMarker(id);
      const countersOf: CounterTable['countersOf'] = (program) => {
        const code = reachableFrom(marked, [marked.functions.get(program)!]).flatMap(
          ({ instructions }) => instructions,
        );
        const ids = code.flatMap((one) => (isMarkerEnd(one) && isOurs(one.imm) ? one.imm : []));
        const spared = notes.flatMap(({ unmarked }, unit) => unmarked.map((index) => units[unit]!.first + index));
        const skipped = [...ids.filter((id) => !isKept(id)).map(numberOf), ...spared];
        return { all: [...ids.map(numberOf), ...spared], skipped };
      };
      return {
        object,
        table: { set, size, units, countersOf },
        expand(expansion) {
          const { id } = expansion;
          if (isOurs(id) && isKept(id)) count(expansion, counters, set * size + numberOf(id));
        },
      };
    },
  };
}

export const COVERAGE_LEVELS: readonly Level<CounterTable>[] = [
  {
    ...level(0, 'all counters', () => true),
    sparing: (lines) => level(3, 'all counters', () => true, markingCounters(lines)),
  },
  level(1, 'counters outside loops', ({ inLoops }, counter) => !inLoops.has(counter)),
  level(2, 'counters of functions', ({ inLoops, entries }, counter) => entries.has(counter) && !inLoops.has(counter)),
];
