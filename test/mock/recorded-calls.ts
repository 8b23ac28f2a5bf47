/** A mock with no kernel behind it, and calls of it laid out as a stub would log them. */
import type { Answer } from '../../src/mock/answer.js';
import { readRecordOf } from '../../src/mock/log.js';
import { Mock } from '../../src/mock/mock.js';
import { RunPacket } from '../../src/mock/run-packet.js';
import { signed, structOf, unsigned } from '../../src/object/ctype.js';
import type { Signature } from '../../src/rewrite/stubs/capture.js';
import { NO_FEATURES } from '../../src/rewrite/stubs/features.js';
import type { StubVariant, Target } from '../../src/rewrite/stubs/variant.js';

const FLOW = structOf('flow', 8, { port: [0, unsigned(2)], proto: [2, unsigned(1)], mark: [4, unsigned(4)] });

const SIGNATURE: Signature = {
  parameters: [
    { name: 'cost', capture: { as: 'scalar', type: unsigned(8) } },
    { name: 'flow', capture: { as: 'pointee', type: FLOW, writable: true } },
  ],
  result: { as: 'scalar', type: signed(4) },
};

type Flow = { port?: number; proto?: number; mark?: number } | null;

/** For `int charge(__u64 cost, struct flow *flow)`. */
export function mockOfCharge(role: Target['role'] = 'mock') {
  const target = { name: 'charge', role, prototype: SIGNATURE, unwritable: [] } as unknown as Target;
  const variant = {
    key: 'charge',
    target,
    signature: SIGNATURE,
    features: NO_FEATURES,
    places: [],
    compared: new Set(),
  } as unknown as StubVariant;
  let runs = 0;
  const mock = new Mock(target, {
    variantsOf: () => [variant],
    change: () => {},
    runs: () => runs,
    packet: new RunPacket(),
  });
  mock.recorder = { record: (_, produce) => void produce(), amendLast: () => () => {}, checkComplete() {} };

  const recordOf = (cost: number, flow: Flow = {}) => {
    const view = new DataView(new ArrayBuffer(40));
    view.setBigUint64(8, BigInt(cost), true);
    view.setUint32(16, flow ? 0x1000 : 0, true);
    view.setUint32(24, FLOW.size, true);
    view.setUint16(32, flow?.port ?? 0, true);
    view.setUint8(34, flow?.proto ?? 0);
    view.setUint32(36, flow?.mark ?? 0, true);
    return readRecordOf(variant, view, 0, view.byteLength);
  };
  /** Makes one run, with a call for each cost, and gives the answers. */
  const run = (...costs: number[]): Answer[] => (runs++, costs.map((cost) => mock.decide(recordOf(cost), 'a run')));
  return { mock, recordOf, run };
}
