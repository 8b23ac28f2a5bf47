/** How sk_lookup programs are run. They take a context, and no packet. */
import { Errno } from '../../../kernel/errno.js';
import { SK_LOOKUP } from '../../../kernel/contexts.js';
import { CONTEXT_OUT, testRun } from '../../../kernel/test-run.js';
import { withMembers } from '../../../object/ctype.js';
import { isBytes } from '../../../support/bytes.js';
import { fail, putContext, refused } from '../common/buffer.js';
import { contextAt, result, without } from '../common/context.js';
import type { Runner } from '../common/types.js';

const [IPV4, IPV6, TCP] = [2, 10, 6];
const LOOKUP_FIXED = new Set(['cookie', 'sk', 'ingress_ifindex']);
export const LOOKUP_SETTABLE = withMembers(SK_LOOKUP, ({ name }) => !LOOKUP_FIXED.has(name));

export const socketLookup: Runner = (fd, input) => {
  const { ctx = {}, repeat = 1 } = input;
  without(input, 'ret', 'args', 'data', 'meta');
  const family = 'local_ip6' in ctx || 'remote_ip6' in ctx ? IPV6 : IPV4;
  putContext(LOOKUP_SETTABLE, isBytes(ctx) ? ctx : { family, protocol: TCP, ...ctx }, LOOKUP_FIXED);
  const errno = testRun(fd, repeat, 0, SK_LOOKUP.size, false, SK_LOOKUP.size);
  if (errno === Errno.EAFNOSUPPORT) fail('ctx.family must be 2 (AF_INET) or 10 (AF_INET6).');
  if (errno !== 0) refused(errno, errno === Errno.ERANGE && 'ctx.local_port must be from 0 to 65535.');
  return result(new Uint8Array(0), contextAt(SK_LOOKUP, CONTEXT_OUT));
};
