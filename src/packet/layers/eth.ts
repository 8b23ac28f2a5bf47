/** The fields of Ethernet II. */
import { macAddress } from '../fields.js';
import { layerFunction } from '../header.js';
import type { Protocol } from '../layer.js';
import { ETHERTYPES, etherType } from '../numbers.js';

export interface EthFields {
  /** Default `02:00:00:00:00:02`. */
  dst: string;
  /** Default `02:00:00:00:00:01`. */
  src: string;
  /** The EtherType. It follows from the next layer. */
  type: number;
}

export const SOURCE_MAC = '02:00:00:00:00:01';

export const protocol: Protocol<EthFields> = {
  name: 'eth',
  fields: { dst: macAddress('02:00:00:00:00:02'), src: macAddress(SOURCE_MAC), type: etherType() },
  next: ({ type }) => ETHERTYPES.get(type),
};

/** An Ethernet header. A short frame is not padded: end it with `padding()` for that. */
export const eth = layerFunction<'eth', EthFields>(protocol);
