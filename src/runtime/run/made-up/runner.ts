/** Runs a stand-in on made-up input. */
import { lastRetval, testRun } from '../../../kernel/test-run.js';
import { BUFFER_SIZE } from '../../../rewrite/stand-in/context-memory.js';
import type { Trap } from '../../../rewrite/stand-in/context-memory.js';
import { MOST_OWNERS } from '../../../rewrite/stand-in/storage.js';
import { listOf } from '../../../support/names.js';
import { DEFAULT_FRAME, fail, putData, refused } from '../common/buffer.js';
import type { Runner } from '../common/types.js';
import { contextMemory } from './context-memory.js';
import type { MadeUpType } from './made-up-type.js';

const needsMock = (why: string) => (name: string) =>
  `it called ${name}(), ${why}. Mock it, as in load({ mock: ['${name}'] }), and give the call an answer.`;

const REASONS: Record<Trap['why'], (name: string) => string> = {
  acts: needsMock('which would act on the process that runs the tests, or on the machine'),
  missing: needsMock('which works only in a program that is really attached'),
  object: needsMock('with a made-up pointer where the kernel needs an object of its own'),
  store: () =>
    'it wrote through a pointer that is null, or that is not to made-up memory. Give it a kernelStruct() there. ' +
    'If you did: only the first 16 MiB of made-up memory can be written, so make fewer structs and change them with set().',
  'storage full': (name) => `${name}() has storage for ${MOST_OWNERS} made-up structs in this map, which is the most.`,
  'output full': (name) => `${name}() went past the ${BUFFER_SIZE} bytes that an iterator may print for one object.`,
};

/** With no bytes of context, the kernel would pass a null pointer, which a program may test for. */
const REAL_CONTEXT = 8;

export function madeUpRunner(type: MadeUpType): Runner {
  const { takes, write, read, data } = type.layout();
  const unwanted = (['data', 'meta', 'args', 'ret', 'ctx'] as const).filter(
    (name) => !takes.some((one) => one === name),
  );
  const needsPacket = type.standIn.name === 'tc';
  const shared = contextMemory();
  return (fd, input) => {
    for (const name of unwanted) {
      if (input[name] !== undefined) fail(`a program of its section takes no ${name}, only ${listOf(takes)}.`);
    }
    shared.clear();
    const size = write(shared, input);
    shared.send(size);
    const dataSize = needsPacket ? putData(DEFAULT_FRAME, 0) : 0;
    const errno = testRun(fd, 0, dataSize, needsPacket ? 0 : REAL_CONTEXT, false, 0, input.repeat);
    if (errno !== 0) refused(errno);
    const trap = shared.fetch(size);
    if (trap) fail(REASONS[trap.why](trap.name));
    const [retval, ctx] = [lastRetval(), read?.(shared, input) ?? {}];
    return { retval, data: data?.(shared) ?? new Uint8Array(0), ctx, durationNs: 0 };
  };
}
