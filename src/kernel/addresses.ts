/** Shared memory whose addresses are known, so that programs can be handed pointers into it. */
import { Assembler } from '../object/assembler.js';
import { viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { IN_A_VM } from './capability.js';
import { describeErrno } from './errno.js';
import { SharedMemory } from './memory.js';
import { loadOwnProgram } from './own-program.js';
import { typeNamed } from './program-types.js';
import { testRun } from './test-run.js';

/** Where the same bytes are for the kernel, and for this process. */
export type Addresses = Readonly<Record<'kernel' | 'user', bigint>>;

export interface LocatedMemory {
  readonly memory: SharedMemory;
  readonly addresses: Addresses;
}

/** Only a program can tell. It writes the address at the address. */
function kernelAddressOf(memory: SharedMemory): bigint {
  const code = new Assembler().valueAddress('r1', memory.fd, 0).store('r1', 0, 8, 'r1').op('r0', '=', 0).exit();
  const loaded = loadOwnProgram('made-up memory', typeNamed('raw_tp')!, code);
  const fail = (cause: string): never => {
    throw new EbpftestError(
      'ERR_KERNEL',
      `Cannot make up a program's input: that takes a kernel that can test-run raw tracepoints (Linux 5.10, with CONFIG_BPF_EVENTS), and this one says: ${cause}. Try \`${IN_A_VM}\`.`,
    );
  };
  if (!loaded.ok) return fail(loaded.cause);
  const errno = testRun(loaded.fd, 0, 0, 0, false, 0);
  loaded.close();
  if (errno !== 0) fail(describeErrno(errno));
  const address = viewOf(memory.read(0, new Uint8Array(8))).getBigUint64(0, true);
  memory.write(0, new Uint8Array(8));
  return address;
}

export function locatedMemory(size: number): LocatedMemory {
  const memory = SharedMemory.create(size);
  try {
    return { memory, addresses: { kernel: kernelAddressOf(memory), user: memory.address } };
  } catch (error) {
    memory.close();
    throw error;
  }
}
