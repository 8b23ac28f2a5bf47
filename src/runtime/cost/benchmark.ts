/**
 * Times a program. The kernel's `repeat` would hand each run the packet that the last one left, so each run is a call of
 * its own, and what an empty program takes in the same call is taken off.
 */
import type { BenchmarkResult } from '../../api/program.js';
import { loadOwnProgram } from '../../kernel/own-program.js';
import type { OwnProgram } from '../../kernel/own-program.js';
import type { ProgramType } from '../../kernel/program-types.js';
import { isEmulated } from '../../kernel/system.js';
import { timeRuns } from '../../kernel/test-run.js';
import { Assembler } from '../../object/assembler.js';
import { ACTS_ON_HOST } from '../../rewrite/stand-in/host-effects.js';
import { EbpftestError } from '../../support/errors.js';
import type { SelectedProgram } from '../plan/selected-program.js';
import type { RunResult } from '../run/common/types.js';
import { isMadeUp } from '../run/made-up/made-up-type.js';
import { isXdpForMap } from '../run/test-run/xdp-for-maps.js';
import { withOriginal } from './original.js';
import type { MeasuredCollection } from './original.js';

export const DEFAULT_RUNS = 2000;

/** The kernel gives no duration for these, so the whole call is timed. */
const UNTIMED = ['raw_tp', 'syscall'];

function cannotTime(reason: string): never {
  throw new EbpftestError('ERR_UNSUPPORTED', reason);
}

function loadEmpty(type: ProgramType): OwnProgram {
  const outcome = loadOwnProgram('an empty program', type, new Assembler().op('r0', '=', 0).exit());
  return outcome.ok ? outcome : cannotTime(`the kernel refuses an empty program to compare it with: ${outcome.cause}.`);
}

/** The mean of the middle half. It leaves out cold and interrupted runs, and is finer than the clock's steps. */
function typical(times: Uint32Array): number {
  const quarter = times.length >> 2;
  const middle = times.sort().subarray(quarter, times.length - quarter);
  return middle.reduce((sum, time) => sum + time) / middle.length;
}

function checkTimable({ plan }: MeasuredCollection, { fn, type }: SelectedProgram): void {
  const { sites } = plan.source.plain();
  // A stand-in or a mock may be all that keeps run() from such a call.
  const guarded = isMadeUp(type) || plan.targets.length > 0 ? sites.called : [];
  const acting = guarded.find((name) => ACTS_ON_HOST.test(name) && sites.leadingTo([name, 'bpf_tail_call']).has(fn.id));
  if ((isMadeUp(type) && type.name !== 'raw_tp') || isXdpForMap(type))
    cannotTime(
      `the kernel cannot test-run a ${type.name} program, and the stand-in that run() uses would not take the same time.`,
    );
  if (acting) cannotTime(`it could really call ${acting}().`);
}

/** `run` runs the program with that descriptor on the test's input. */
export function benchmark(
  collection: MeasuredCollection,
  selected: SelectedProgram,
  runs: number,
  run: (fd: number) => RunResult,
): BenchmarkResult {
  checkTimable(collection, selected);
  const wholeCall = UNTIMED.includes(selected.type.name);
  return withOriginal(collection, selected, (fd) => {
    const empty = loadEmpty(selected.type);
    try {
      const { baseline, program, result } = timeRuns({ fd, baseline: empty.fd, runs, wholeCall }, () => run(fd));
      const nsPerRun = Math.max(0, Math.round(10 * (typical(program) - typical(baseline))) / 10);
      return { nsPerRun, runs, retval: result.retval, ...(isEmulated() && { emulated: true }) };
    } finally {
      empty.close();
    }
  });
}
