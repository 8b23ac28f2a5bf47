/** The fields of VLAN tags (IEEE 802.1Q). */
import { flag, uint } from '../fields.js';
import { layerFunction } from '../header.js';
import type { Protocol } from '../layer.js';
import { ETHERTYPES, etherType } from '../numbers.js';

export interface VlanFields {
  priority: number;
  dropEligible: boolean;
  /** Default 1. */
  id: number;
  /** The EtherType. It follows from the next layer. */
  type: number;
}

export const protocol: Protocol<VlanFields> = {
  name: 'vlan',
  fields: { priority: uint(3, { quiet: true }), dropEligible: flag(), id: uint(12, { initial: 1 }), type: etherType() },
  next: ({ type }) => ETHERTYPES.get(type),
};

/** An 802.1Q tag. For an 802.1ad tag, put it after `eth({ type: 0x88a8 })`. */
export const vlan = layerFunction<'vlan', VlanFields>(protocol);
