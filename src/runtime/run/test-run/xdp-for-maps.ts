/** XDP programs for devmaps and cpumaps, which run as a copy of the plain type. */
import { XDP_MD } from '../../../kernel/contexts.js';
import type { ProgramType } from '../../../kernel/program-types.js';
import { reachableFrom } from '../../../object/call-graph.js';
import { helperOf } from '../../../object/instruction.js';
import type { BpfFunction, BpfObject } from '../../../object/model.js';
import { Helper } from '../../../rewrite/helpers/helpers.js';
import { encode } from '../../../values/encode.js';
import { isRecord } from '../../../values/value.js';
import { only } from '../common/context.js';
import type { Runner } from '../common/types.js';
import { contextMemory } from '../made-up/context-memory.js';
import { xdpWithContext } from './xdp.js';

const EGRESS = only(XDP_MD, 'egress_ifindex').members[0]!;

export const isXdpForMap = ({ name }: ProgramType): boolean => name === 'xdp_devmap' || name === 'xdp_cpumap';

/** A program array holds programs of one attach type only, so a copy of another could not use it. */
export const canCopyAsXdp = (object: BpfObject, fn: BpfFunction): boolean =>
  !reachableFrom(object, [fn]).some(({ instructions }) =>
    instructions.some((one) => helperOf(one) === Helper.TAIL_CALL),
  );

/** `egress_ifindex` is any number: unlike the other fields, it need not name a device. */
export const xdpForDevmap: Runner = (fd, input) => {
  const { egress_ifindex: egress = 0, ...ctx } = isRecord(input.ctx) ? input.ctx : {};
  const memory = contextMemory();
  memory.clear();
  memory.context.set(encode(EGRESS.type, egress, 'ctx.egress_ifindex'));
  memory.send(EGRESS.type.size);
  const outcome = xdpWithContext(fd, isRecord(input.ctx) ? { ...input, ctx: ctx as typeof input.ctx } : input);
  outcome.ctx.egress_ifindex = Number(egress);
  return outcome;
};
