/** How many places coverage counts: all, or fewer where the verifier cannot afford that. */
import { MARK_COUNTERS } from '../../compile/coverage/counters.js';
import type { CounterNotes, CoverageMapping } from '../../compile/coverage/counters.js';
import { reachableFrom } from '../../object/call-graph.js';
import { MarkerKind, indexOfMarker, isMarkerEnd, kindOfMarker, unitOfMarker } from '../../object/marker.js';
import { editable } from '../../object/model.js';
import { addCounters, count } from '../../rewrite/instrument/counters.js';
import { EbpftestError } from '../../support/errors.js';
import type { Level } from '../instrument/instrumentation.js';

/** Counters are numbered through all the C files. Each level has a set of its own, since their sums would not add up. */
export interface CounterTable {
  /** How many counters one level has. */
  readonly size: number;
  /** The number of each C file's first counter, and what its counters mean. */
  readonly units: readonly { readonly first: number; readonly mapping: CoverageMapping }[];
  /** The counters that this program can get to, and those of them that the level leaves out. */
  countersOf(program: string): { all: number[]; skipped: number[] };
}

function level(
  index: number,
  key: string,
  keeps: (notes: CounterNotes, counter: number) => boolean,
): Level<CounterTable> {
  return {
    key,
    label: 'counters',
    passes: [MARK_COUNTERS],
    prepare({ plan, object: marked }) {
      const notes = plan.build.notesOf(MARK_COUNTERS);
      let size = 0;
      const units = notes.map(({ mapping }) => ({ first: (size += mapping.counters) - mapping.counters, mapping }));
      if (size === 0)
        throw new EbpftestError('ERR_UNSUPPORTED', 'clang placed none of its code in a file of the project.');
      const object = editable(marked);
      const counters = addCounters(object, COVERAGE_LEVELS.length * size);
      const isOurs = (id: number): boolean => kindOfMarker(id) === MarkerKind.COUNTER;
      const isKept = (id: number): boolean => keeps(notes[unitOfMarker(id)]!, indexOfMarker(id));
      const numberOf = (id: number): number => units[unitOfMarker(id)]!.first + indexOfMarker(id);
      const countersOf: CounterTable['countersOf'] = (program) => {
        const code = reachableFrom(marked, [marked.functions.get(program)!]).flatMap(
          ({ instructions }) => instructions,
        );
        const ids = code.flatMap((one) => (isMarkerEnd(one) && isOurs(one.imm) ? one.imm : []));
        return { all: ids.map(numberOf), skipped: ids.filter((id) => !isKept(id)).map(numberOf) };
      };
      return {
        object,
        table: { size, units, countersOf },
        expand(expansion) {
          const { id } = expansion;
          if (isOurs(id) && isKept(id)) count(expansion, counters, index * size + numberOf(id));
        },
      };
    },
  };
}

export const COVERAGE_LEVELS: readonly Level<CounterTable>[] = [
  level(0, 'all counters', () => true),
  level(1, 'counters outside loops', ({ inLoops }, counter) => !inLoops.has(counter)),
  level(2, 'counters of functions', ({ inLoops, entries }, counter) => entries.has(counter) && !inLoops.has(counter)),
];
