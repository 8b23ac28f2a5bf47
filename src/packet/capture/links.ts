/** Turns what each link type saves into an Ethernet frame. */
import { copyOf } from '../../support/bytes.js';
import { bigEndian, concat, readBits } from '../bytes.js';
import { ETHERTYPES, ipVersionOf } from '../numbers.js';
import { UnreadableCapture } from './source.js';

/** `missing` is how many bytes the snap length cut off. */
type ToFrame = (saved: Uint8Array, missing: number) => Uint8Array;

const SOURCE = [2, 0, 0, 0, 0, 1];
const DESTINATION = [2, 0, 0, 0, 0, 2];
const BROADCAST = [255, 255, 255, 255, 255, 255];
const ETHERTYPE = { ipv4: 0x0800, ipv6: 0x86dd };

const PACKET_BROADCAST = 1;
const PACKET_MULTICAST = 2;
const PACKET_OUTGOING = 4;
/** Frame Relay, 802.11 with radiotap, and netlink: on these the protocol field holds no EtherType. */
const FOREIGN_DEVICES = [770, 803, 824];
/** Linux's numbers for frames whose type field is a length: raw 802.3, and 802.2. */
const LENGTH_FRAMED = [1, 4];
/** GRE over IPv4 and IPv6. Their protocol field is GRE's own, in which those two numbers mean no such thing. */
const GRE_DEVICES = [778, 823];

/** The Ethernet address of the IP group that a packet goes to, if it goes to one (RFC 1112 and 2464). */
function groupOf(type: number, body: Uint8Array): ArrayLike<number> | undefined {
  // libpcap puts back the VLAN tag that the kernel took off.
  let start = 0;
  for (; ETHERTYPES.get(type) === 'vlan' && start + 4 <= body.length; start += 4)
    type = readBits(body, start * 8 + 16, 16);
  const ip = body.subarray(start);
  if (type === ETHERTYPE.ipv4 && ip.length >= 20) {
    if (readBits(ip, 16 * 8, 32) === 0xffff_ffff) return BROADCAST;
    if (ip[16]! >> 4 === 0xe) return [1, 0, 0x5e, ip[17]! & 0x7f, ip[18]!, ip[19]!];
  }
  if (type === ETHERTYPE.ipv6 && ip.length >= 40 && ip[24] === 0xff) return [0x33, 0x33, ...ip.subarray(36, 40)];
  return undefined;
}

/** A cooked header has no destination. It says whether a received packet went to a group, but not a sent one. */
function destinationOf(packetType: number, type: number, body: Uint8Array): ArrayLike<number> {
  if (packetType === PACKET_BROADCAST) return BROADCAST;
  if (packetType === PACKET_MULTICAST) return groupOf(type, body) ?? BROADCAST;
  return (packetType === PACKET_OUTGOING && groupOf(type, body)) || DESTINATION;
}

/** Where a cooked header keeps each field: the offsets of 16-bit numbers, of single bytes, and of the address. */
interface CookedLayout {
  size: number;
  protocol: number;
  device: number;
  packetType: number;
  addressLength: number;
  address: number;
}

function cooked(at: CookedLayout): ToFrame {
  return (saved, missing) => {
    if (saved.length < at.size) throw new UnreadableCapture(`ends inside its Linux cooked header of ${at.size} bytes.`);
    const body = saved.subarray(at.size);
    const [protocol, device] = [readBits(saved, at.protocol * 8, 16), readBits(saved, at.device * 8, 16)];
    const lengthFramed = LENGTH_FRAMED.includes(protocol) && !GRE_DEVICES.includes(device);
    if (FOREIGN_DEVICES.includes(device) || (protocol < 0x600 && !lengthFramed)) {
      throw new UnreadableCapture(
        `has protocol ${protocol} on a device of type ${device}, which has no Ethernet form. Leave it out with tshark -Y.`,
      );
    }
    const source = saved[at.addressLength] === 6 ? saved.subarray(at.address, at.address + 6) : SOURCE;
    const type = lengthFramed ? Math.min(body.length + missing, 1500) : protocol;
    return concat([destinationOf(saved[at.packetType]!, protocol, body), source, bigEndian(type, 2), body]);
  };
}

function rawIp(version?: 'ipv4' | 'ipv6'): ToFrame {
  return (saved) => {
    const name = version ?? ipVersionOf(saved);
    if (!name) throw new UnreadableCapture('is neither IPv4 nor IPv6, though the link type is raw IP.');
    return concat([DESTINATION, SOURCE, bigEndian(ETHERTYPE[name], 2), saved]);
  };
}

export const LINKTYPE_ETHERNET = 1;

const LINK_TYPES = new Map<number, ToFrame>([
  [LINKTYPE_ETHERNET, (saved) => copyOf(saved)],
  [113, cooked({ size: 16, packetType: 1, device: 2, addressLength: 5, address: 6, protocol: 14 })],
  [276, cooked({ size: 20, protocol: 0, device: 8, packetType: 10, addressLength: 11, address: 12 })],
  [101, rawIp()],
  // What older writers called raw IP.
  [12, rawIp()],
  [14, rawIp()],
  [228, rawIp('ipv4')],
  [229, rawIp('ipv6')],
]);

/** Names, for the error, of unsupported link types that someone is likely to try. */
const OTHER_NAMES: Record<number, string> = {
  0: 'BSD loopback',
  9: 'PPP',
  105: '802.11',
  108: 'OpenBSD loopback',
  127: '802.11 with radiotap',
  220: 'USB',
  227: 'CAN',
  239: 'NFLOG',
  253: 'netlink',
};

/** The converter for a link type. Its errors, and this function's, are worded to follow "packet N". */
export function framerFor(linkType: number): ToFrame {
  const toFrame = LINK_TYPES.get(linkType);
  if (toFrame) return toFrame;
  const name = OTHER_NAMES[linkType] ? ` (${OTHER_NAMES[linkType]})` : '';
  throw new UnreadableCapture(
    `has link type ${linkType}${name}. Only Ethernet, Linux cooked and raw IP captures can be read: ` +
      'capture on an Ethernet interface, or with tcpdump -i any.',
  );
}
