/** How XDP programs are run. */
import { Errno } from '../../../kernel/errno.js';
import { kernelsMachine } from '../../../kernel/system.js';
import { XDP_MD } from '../../../kernel/contexts.js';
import { CONTEXT_IN, CONTEXT_OUT, DATA, buffer, testRun, view } from '../../../kernel/test-run.js';
import { markAsPacket } from '../../../support/packet-mark.js';
import {
  DEFAULT_FRAME,
  ETHERNET_HEADER,
  checkBytes,
  putContext,
  putData,
  refused,
  takeData,
  takeFrame,
} from '../common/buffer.js';
import { contextAt, isPacketOnly, only, result, without } from '../common/context.js';
import type { RunInput, RunResult } from '../common/types.js';

export const XDP_SETTABLE = only(XDP_MD, 'ingress_ifindex rx_queue_index');
const XDP_FIXED = new Set(['data', 'data_end', 'data_meta', 'egress_ifindex']);

function xdpSizeFault(data: Uint8Array): string | undefined {
  return data.length > 3520
    ? `data has ${data.length} bytes, and the kernel takes 73152 at the most, or 3520 before Linux 5.18.`
    : undefined;
}

function xdpFault(errno: number, data: Uint8Array, meta: number): string | undefined {
  const { ingress_ifindex: device, rx_queue_index: queue } = contextAt(XDP_SETTABLE, CONTEXT_IN);
  if (errno === Errno.ENODEV) return `ctx.ingress_ifindex is ${device}, and ${kernelsMachine()} has no such device.`;
  if (meta % 4 !== 0 || meta > 32)
    return `meta has ${meta} bytes. It takes a multiple of 4, up to 216, or 32 on older kernels.`;
  if (errno === Errno.EINVAL && (device || queue))
    return `ctx.ingress_ifindex ${device} with ctx.rx_queue_index ${queue} is no receive queue of ${kernelsMachine()}.`;
  return xdpSizeFault(data);
}

export function xdpWithContext(fd: number, input: RunInput): RunResult {
  const { data = DEFAULT_FRAME, ctx, meta, repeat = 1 } = input;
  without(input, 'ret', 'args');
  if (meta !== undefined) checkBytes('meta', meta);
  const lead = meta?.length ?? 0;
  const size = putData(data, ETHERNET_HEADER, lead);
  putContext(XDP_SETTABLE, ctx, XDP_FIXED);
  if (meta) buffer.set(meta, DATA);
  // With a context, the kernel takes the packet's bounds from data and data_end, and zero means empty.
  view.setUint32(CONTEXT_IN, lead, true);
  view.setUint32(CONTEXT_IN + 4, size, true);
  const errno = testRun(fd, repeat, size, XDP_MD.size, true, XDP_MD.size);
  if (errno !== 0) refused(errno, xdpFault(errno, data, lead));
  const metaSize = view.getUint32(CONTEXT_OUT, true);
  const outcome = result(markAsPacket(takeData(metaSize)), contextAt(XDP_SETTABLE, CONTEXT_OUT));
  return metaSize > 0 ? { ...outcome, meta: buffer.slice(DATA, DATA + metaSize) } : outcome;
}

/** For a program that makes no metadata. A context is work for the kernel, so it gets one only if the test gave one. */
export function xdp(fd: number, input: RunInput): RunResult {
  if (!isPacketOnly(input)) return xdpWithContext(fd, input);
  const { data = DEFAULT_FRAME, repeat = 1 } = input;
  const errno = testRun(fd, repeat, putData(data, ETHERNET_HEADER), 0, true, 0);
  if (errno !== 0) refused(errno, xdpSizeFault(data));
  return result(takeFrame(), { ingress_ifindex: 0, rx_queue_index: 0 });
}
