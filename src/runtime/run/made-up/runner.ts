/** Runs a stand-in on made-up input. */
import { lastRetval, testRun } from '../../../kernel/test-run.js';
import type { Trap } from '../../../rewrite/stand-in/context-memory.js';
import { listOf } from '../../../support/names.js';
import { DEFAULT_FRAME, fail, putData, refused } from '../common/buffer.js';
import type { Runner } from '../common/types.js';
import { contextMemory } from './context-memory.js';
import type { MadeUpType } from './made-up-type.js';

const REASONS: Record<Trap['why'], string> = {
  acts: 'which would act on the process that runs the tests',
  missing: 'which works only in a program that is really attached',
  object: 'with a made-up pointer where the kernel needs an object of its own',
};

/** With no bytes of context, the kernel would pass a null pointer, which a program may test for. */
const REAL_CONTEXT = 8;

export function madeUpRunner(type: MadeUpType): Runner {
  const { takes, write, read } = type.layout();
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
    for (let left = input.repeat ?? 1; left > 0; left--) {
      const errno = testRun(fd, 0, dataSize, needsPacket ? 0 : REAL_CONTEXT, false, 0);
      if (errno !== 0) refused(errno);
    }
    const trap = shared.fetch(size);
    if (trap) {
      const { name, why } = trap;
      fail(
        `it called ${name}(), ${REASONS[why]}. Mock it, as in load({ mock: ['${name}'] }), and give the call an answer.`,
      );
    }
    return { retval: lastRetval(), data: new Uint8Array(0), ctx: read?.(shared, input) ?? {}, durationNs: 0 };
  };
}
