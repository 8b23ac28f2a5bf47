import type { CType } from '../object/ctype.js';
import { RUN_CONTEXTS } from '../runtime/runners.js';
import type { TypeWriter } from './type-writer.js';

/** Types whose context is memory that the program's own parameter describes. */
const AS_DECLARED = /^(syscall|tracepoint|cgroup_(sock.*|sysctl|device)|sockops|sk_msg|sk_reuseport)$/;

/**
 * The type arguments of a `Program`: what `ctx` takes and, where that differs, what it gives back. There are none where
 * the context is unknown.
 */
export function contextsOf(types: TypeWriter, programType: string | undefined, declared: CType | undefined): string[] {
  const known = RUN_CONTEXTS[programType ?? ''];
  if (known) {
    const [settable, returned] = known;
    const what = returned ? 'takes' : 'takes and gives';
    return [
      types.record(
        `${settable.tag}_${returned ? 'input' : 'context'}`,
        `What run() ${what} of ${settable.name}`,
        settable.members,
      ),
      ...(returned ? [types.record(returned.tag, `What run() gives of ${returned.name}`, returned.members)] : []),
    ];
  }
  return declared?.kind === 'struct' && AS_DECLARED.test(programType ?? '') ? [types.read(declared)] : [];
}
