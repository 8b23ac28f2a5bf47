/** Before late 2024, the kernel's test-run left `data_end` zero for a cgroup_skb program, so every packet looked short. */
import { Assembler } from '../object/assembler.js';
import { FRAME, accessSizeOf, isLoad } from '../object/instruction.js';
import type { BpfFunction } from '../object/model.js';
import { EbpftestError } from '../support/errors.js';
import { lazy } from '../support/memo.js';
import { describeErrno } from './errno.js';
import { loadOwnProgram } from './own-program.js';
import { typeNamed } from './program-types.js';
import { DATA, buffer, lastRetval, testRun } from './test-run.js';

/** In struct __sk_buff. */
const [DATA_FIELD, DATA_END_FIELD] = [76, 80];
const FRAME_SIZE = 64;

/** It overwrites the buffer of runs. */
export const cgroupsSeePackets = lazy((): boolean => {
  const code = new Assembler().load('r2', 4, 'r1', DATA_FIELD).load('r3', 4, 'r1', DATA_END_FIELD);
  code.op('r2', '+=', 1).op('r0', '=', 0);
  code.unless('r2', '>', 'r3', () => code.op('r0', '=', 1));
  const probe = loadOwnProgram('a probe of cgroup_skb runs', typeNamed('cgroup_skb')!, code.exit());
  const fail = (cause: string): never => {
    throw new EbpftestError(
      'ERR_KERNEL',
      `cannot find out whether this kernel shows a cgroup_skb program its packet: ${cause}.`,
    );
  };
  if (!probe.ok) return fail(probe.cause);
  buffer.fill(0, DATA, DATA + FRAME_SIZE);
  const errno = testRun(probe.fd, 1, FRAME_SIZE, 0, false, 0);
  probe.close();
  return errno === 0 ? lastRetval() === 1 : fail(describeErrno(errno));
});

/** Goes by the offsets of loads alone, so a struct with words at both offsets counts too. */
export function mayReadPacket(functions: readonly BpfFunction[]): boolean {
  const loads = functions.flatMap(({ instructions }) =>
    instructions.filter((one) => isLoad(one) && one.src !== FRAME && accessSizeOf(one) === 4),
  );
  return [DATA_FIELD, DATA_END_FIELD].every((field) => loads.some(({ off }) => off === field));
}
