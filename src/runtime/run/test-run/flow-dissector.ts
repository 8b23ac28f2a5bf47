/** How flow dissectors are run. */
import { FLOW_KEYS } from '../../../kernel/contexts.js';
import { DATA, testRun } from '../../../kernel/test-run.js';
import { copyOf } from '../../../support/bytes.js';
import { markAsPacket } from '../../../support/packet-mark.js';
import { DEFAULT_FRAME, ETHERNET_HEADER, putContext, putData, refused } from '../common/buffer.js';
import { contextAt, except, namesIn, only, result, without } from '../common/context.js';
import type { Runner } from '../common/types.js';
import { SKB_FIELDS, frameFault } from './skb.js';

export const FLOW_SETTABLE = only(FLOW_KEYS, 'flags');
const FLOW_FIXED = except(FLOW_SETTABLE, [...namesIn(FLOW_KEYS), ...SKB_FIELDS]);

/** The kernel gives the flow keys in place of the packet. */
export const flowDissector: Runner = (fd, input) => {
  const { data = DEFAULT_FRAME, ctx, repeat = 1 } = input;
  without(input, 'ret', 'args', 'meta');
  const size = putData(data, ETHERNET_HEADER);
  putContext(FLOW_SETTABLE, ctx, FLOW_FIXED);
  const errno = testRun(fd, repeat, size, FLOW_KEYS.size, true, 0);
  if (errno !== 0) refused(errno, frameFault(data, 4096));
  return result(markAsPacket(copyOf(data)), contextAt(FLOW_KEYS, DATA));
};
