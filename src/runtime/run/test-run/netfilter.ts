/** How netfilter programs are run. */
import { Errno } from '../../../kernel/errno.js';
import { NF_HOOK_STATE } from '../../../kernel/contexts.js';
import { CONTEXT_IN, testRun } from '../../../kernel/test-run.js';
import { copyOf } from '../../../support/bytes.js';
import { DEFAULT_FRAME, ETHERNET_HEADER, fail, putContext, putData, refused } from '../common/buffer.js';
import { contextAt, result, without } from '../common/context.js';
import type { Runner } from '../common/types.js';
import { frameFault } from './skb.js';

const [IPV4, IPV6, LOCAL_OUT] = [2, 10, 3];

export const netfilter: Runner = (fd, input) => {
  const { ctx = {}, repeat = 1 } = input;
  without(input, 'ret', 'args', 'meta');
  const { hook = LOCAL_OUT } = ctx as { hook?: unknown };
  const start = Number(hook) === LOCAL_OUT ? 0 : ETHERNET_HEADER;
  const { data = DEFAULT_FRAME.subarray(ETHERNET_HEADER - start) } = input;
  const size = putData(data, start + 20);
  const version = data[start]! >> 4;
  if (version !== 4 && version !== 6) {
    fail(
      `data has no IP header at byte ${start}. It starts with the IP header at hook 3 (LOCAL_OUT, the default), and with the Ethernet header at the others.`,
    );
  }
  putContext(NF_HOOK_STATE, { hook, pf: version === 6 ? IPV6 : IPV4, ...ctx });
  const errno = testRun(fd, repeat, size, NF_HOOK_STATE.size, false, 0);
  if (errno === Errno.EPROTONOSUPPORT) fail('ctx.pf must be 2 (IPv4) or 10 (IPv6), as the packet is.');
  if (errno !== 0) refused(errno, frameFault(data, 3712));
  return result(copyOf(data), contextAt(NF_HOOK_STATE, CONTEXT_IN));
};
