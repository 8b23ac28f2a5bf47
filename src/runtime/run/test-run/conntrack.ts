/** Keeps the connections that a program tracks out of the machine's own table, of which each network namespace has one. */
import { inPrivateNetwork, privateNetworkProblem } from '../../../kernel/network.js';
import { fail } from '../common/buffer.js';
import type { RunnableProgram, Runner } from '../common/types.js';

/** These take or give references, so no plain code can stand in for them. */
const CHANGE_TABLE = ['bpf_ct_insert_entry', 'bpf_ct_change_timeout', 'bpf_ct_change_status'];

/** All programs of the collection run in the namespace, so that one finds what another has inserted. */
export function withOwnConnections(runner: Runner, program: RunnableProgram): Runner {
  const name = CHANGE_TABLE.find((one) => program.calls(one) && !program.mocks?.(one));
  if (name === undefined) return runner;
  return (fd, input) => {
    const problem = privateNetworkProblem();
    if (problem === undefined) return inPrivateNetwork(() => runner(fd, input));
    fail(
      `${name}() would change this machine's connection tracking, and ${problem}. ` +
        'Run the tests as root or on a kernel in a VM, or mock that kfunc and the one that gives its argument.',
    );
  };
}
