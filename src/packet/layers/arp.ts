/** The fields of ARP (RFC 826). */
import { ipv4Address, macAddress, uint } from '../fields.js';
import { layerFunction } from '../header.js';
import type { Protocol } from '../layer.js';
import { SOURCE_MAC } from './eth.js';
import { DESTINATION_IPV4, SOURCE_IPV4 } from './ipv4.js';

export interface ArpFields {
  hardwareType: number;
  protocolType: number;
  hardwareLength: number;
  protocolLength: number;
  /** 1, the default, is a request and 2 a reply. */
  operation: number;
  senderMac: string;
  senderIp: string;
  targetMac: string;
  targetIp: string;
}

export const protocol: Protocol<ArpFields> = {
  name: 'arp',
  fields: {
    hardwareType: uint(16, { initial: 1, quiet: true }),
    protocolType: uint(16, { initial: 0x0800, quiet: true, hex: true }),
    hardwareLength: uint(8, { initial: 6, quiet: true }),
    protocolLength: uint(8, { initial: 4, quiet: true }),
    operation: uint(16, { initial: 1 }),
    senderMac: macAddress(SOURCE_MAC),
    senderIp: ipv4Address(SOURCE_IPV4),
    targetMac: macAddress('00:00:00:00:00:00'),
    targetIp: ipv4Address(DESTINATION_IPV4),
  },
  extent: () => 28,
  problem: ({ hardwareLength, protocolLength }) =>
    hardwareLength === 6 && protocolLength === 4
      ? undefined
      : `has addresses of ${hardwareLength} and ${protocolLength} bytes, not 6 and 4`,
};

/** An ARP message for IPv4 over Ethernet. */
export const arp = layerFunction<'arp', ArpFields>(protocol);
