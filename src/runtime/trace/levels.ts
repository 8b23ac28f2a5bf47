/** How much the trace records: everything, or less where the verifier refuses that or there is no C. */
import type { TraceLevel } from '../../api/trace.js';
import type { IrPass } from '../../compile/pass.js';
import type { PathMap, PathSite } from '../../compile/trace/path-map.js';
import { MARK_PATH, MARK_PATH_AND_OPERANDS } from '../../compile/trace/path-pass.js';
import { kernelBtf } from '../../kernel/kernel-btf.js';
import { SharedMemory } from '../../kernel/memory.js';
import { perThread } from '../../kernel/per-thread.js';
import { MarkerKind, indexOfMarker, kindOfMarker, unitOfMarker } from '../../object/marker.js';
import type { BpfObject } from '../../object/model.js';
import { CallSites } from '../../rewrite/analysis/call-sites.js';
import { EventWriter } from '../../rewrite/trace/events.js';
import type { Logged } from '../../rewrite/trace/events.js';
import { EVENT_NUMBERS, TRACE_MEMORY_SIZE } from '../../rewrite/trace/log.js';
import { markCode } from '../../rewrite/trace/mark-code.js';
import type { CodeSite } from '../../rewrite/trace/mark-code.js';
import type { Level } from '../instrument/instrumentation.js';
import type { SelectedProgram } from '../plan/selected-program.js';
import { isMadeUp } from '../run/made-up/made-up-type.js';
import type { Build } from '../source/source.js';

/** Runs are synchronous, so one serves every collection of a thread. */
export const traceMemory = perThread('trace', () => SharedMemory.create(TRACE_MEMORY_SIZE));

/** What the events of one loaded object mean. */
export interface EventTable {
  readonly level: TraceLevel;
  /** Its lines are those of the object's line records. */
  readonly fromRecords: boolean;
  /** The number of the first kind of record. */
  readonly first: number;
  readonly records: readonly (readonly Logged[])[];
  /** Its programs also record what they print. */
  readonly prints: boolean;
  /** For each C file. */
  readonly paths: readonly PathMap[];
}

export const pathSiteOf = ({ paths }: EventTable, marker: number): PathSite =>
  paths[unitOfMarker(marker)]![indexOfMarker(marker)]!;

interface Recipe {
  readonly level: TraceLevel;
  /** Where its lines come from. */
  readonly path?: IrPass<PathMap> | 'line records';
  readonly calls: 'with copies' | 'registers' | 'none';
}

const codeSites = new WeakMap<BpfObject, readonly CodeSite[]>();

/** No two loaded objects share event numbers, since a tail call may lead from one into another. */
let nextEvent = 0;

const packetContextOf = ({ type }: SelectedProgram): string | undefined =>
  !isMadeUp(type) && type.name !== 'socket' && /^(__sk_buff|xdp_md)$/.test(type.context ?? '')
    ? type.context
    : undefined;

function levelOf({ level, path, calls }: Recipe): Level<EventTable> {
  const pass = typeof path === 'object' ? path : undefined;
  const mark = (build: Build): Build => {
    const { object, sites } = markCode(build, { lines: path === 'line records', kernelBtf });
    codeSites.set(object, sites);
    return { ...build, object, sites: new CallSites(object, build.packs) };
  };
  return {
    key: `trace ${pass?.key ?? path} ${calls}`,
    label: 'the trace',
    passes: pass ? [pass] : [],
    mark: calls === 'none' ? undefined : mark,
    printk: calls === 'with copies',
    prepare({ plan, object, programs, mockMemory }) {
      const first = nextEvent;
      const writer = new EventWriter(object, {
        fd: traceMemory().fd,
        mockMemoryFd: calls === 'none' ? undefined : mockMemory?.fd,
        first,
        sites: codeSites.get(plan.build.object) ?? [],
        copies: calls === 'with copies',
        programs: programs.map((program) => ({ id: program.fn.id, packetContext: packetContextOf(program) })),
      });
      const { records } = writer;
      const prints =
        plan.options.printk === true && plan.build.sites.called.some((name) => /^bpf_trace_v?printk$/.test(name));
      const paths = pass ? plan.build.notesOf(pass) : [];
      return {
        object: writer.object,
        table: { level, fromRecords: path === 'line records', first, records, prints, paths },
        expand(expansion) {
          if (kindOfMarker(expansion.id) !== MarkerKind.COUNTER) writer.expand(expansion);
          nextEvent = (first + records.length) % EVENT_NUMBERS;
        },
      };
    },
  };
}

/** These keep the user's own instructions, so they hold where clang makes something else of marked IR. */
export const OBJECT_LEVELS = [
  levelOf({ level: 'lines', path: 'line records', calls: 'with copies' }),
  levelOf({ level: 'calls', calls: 'with copies' }),
  levelOf({ level: 'calls', calls: 'registers' }),
];

export const C_LEVELS = [
  levelOf({ level: 'values', path: MARK_PATH_AND_OPERANDS, calls: 'with copies' }),
  levelOf({ level: 'comparisons', path: MARK_PATH_AND_OPERANDS, calls: 'registers' }),
  levelOf({ level: 'lines', path: MARK_PATH, calls: 'registers' }),
  ...OBJECT_LEVELS,
];

/** The ways and operands alone, which is all that guides a search. */
export const FEEDBACK_LEVELS = [
  levelOf({ level: 'comparisons', path: MARK_PATH_AND_OPERANDS, calls: 'none' }),
  levelOf({ level: 'lines', path: MARK_PATH, calls: 'none' }),
];
