/** The fields of VXLAN (RFC 7348). */
import { reserved, uint } from '../fields.js';
import { layerFunction } from '../header.js';
import type { Protocol } from '../layer.js';

export interface VxlanFields {
  /** Default 0x08: the VNI is valid. */
  flags: number;
  reserved: number;
  vni: number;
  reserved2: number;
}

export const protocol: Protocol<VxlanFields> = {
  name: 'vxlan',
  fields: {
    flags: uint(8, { initial: 0x08, quiet: true, hex: true }),
    reserved: reserved(24),
    vni: uint(24),
    reserved2: reserved(8),
  },
  next: () => 'eth',
};

/** A VXLAN header. It goes between `udp()` and `eth()`. */
export const vxlan = layerFunction<'vxlan', VxlanFields>(protocol);
