/** Reads the pcapng format. */
import { count, shortfall } from '../bytes.js';
import { NS_PER_SECOND, checkSavedLength } from './record.js';
import type { SavedPacket } from './record.js';
import { UnreadableCapture } from './source.js';
import type { ByteSource } from './source.js';

export const SECTION_HEADER = 0x0a0d0d0a;
const INTERFACE = 1;
const OBSOLETE_PACKET = 2;
const SIMPLE_PACKET = 3;
const ENHANCED_PACKET = 6;

/** The size of each block that we read, with no data and no options. */
const LEAST_SIZE: Record<number, number> = {
  [SECTION_HEADER]: 28,
  [INTERFACE]: 20,
  [OBSOLETE_PACKET]: 32,
  [SIMPLE_PACKET]: 16,
  [ENHANCED_PACKET]: 32,
};

const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
const END_OF_OPTIONS = 0;
const IF_TSRESOL = 9;
const IF_FCSLEN = 13;
const IF_TSOFFSET = 14;
/** `epb_flags`, and `pack_flags` in the obsolete block. */
const PACKET_FLAGS = 2;

const MAX_BLOCK_BYTES = 16 * 2 ** 20;
const MAX_BYTES_WITHOUT_A_PACKET = 64 * 2 ** 20;
const MAX_INTERFACES = 65_536;

interface Interface {
  linkType: number;
  snapLength: number;
  fcsBytes: number;
  ticksPerSecond: bigint;
  offsetNs: bigint;
}

interface Block {
  type: number;
  view: DataView;
  little: boolean;
  what(): string;
}

const damaged = ({ what }: Pick<Block, 'what'>, fault: string): UnreadableCapture =>
  new UnreadableCapture(`it is damaged: ${what()} ${fault}.`);

function readBlock(source: ByteSource, little: boolean): Block {
  const { position } = source;
  const start = source.need(12, () => 'a block');
  const type = start.getUint32(0, little);
  const what = (): string => `the block at byte ${position}`;
  if (type === SECTION_HEADER) {
    little = start.getUint32(8, true) === BYTE_ORDER_MAGIC;
    if (start.getUint32(8, little) !== BYTE_ORDER_MAGIC) throw damaged({ what }, 'has no byte-order mark');
  }
  const size = start.getUint32(4, little);
  if (size % 4 !== 0 || size < (LEAST_SIZE[type] ?? 12)) throw damaged({ what }, `has the impossible length ${size}`);
  if (size > MAX_BLOCK_BYTES) {
    throw damaged({ what }, `claims ${count(size, 'byte')}, and the limit is ${count(MAX_BLOCK_BYTES, 'byte')}`);
  }
  const view = source.need(size, () => 'a block');
  if (view.getUint32(size - 4, little) !== size)
    throw damaged({ what }, 'ends with another length than it starts with');
  source.skip(size);
  return { type, view, little, what };
}

/** The value of the option `code`, among those from `offset` to the end of the block. */
function optionOf(block: Block, offset: number, code: number): DataView | undefined {
  const { view, little } = block;
  const end = view.byteLength - 4;
  while (offset < end && view.getUint16(offset, little) !== END_OF_OPTIONS) {
    const size = view.getUint16(offset + 2, little);
    if (offset + 4 + size > end) throw damaged(block, 'has an option that runs past its end');
    if (view.getUint16(offset, little) === code) return new DataView(view.buffer, view.byteOffset + offset + 4, size);
    offset += 4 + size + shortfall(size, 4);
  }
  return undefined;
}

function readInterface(block: Block): Interface {
  const { view, little } = block;
  const [unit, offset, fcs] = [IF_TSRESOL, IF_TSOFFSET, IF_FCSLEN].map((code) => optionOf(block, 16, code));
  if ((unit && unit.byteLength !== 1) || (offset && offset.byteLength !== 8)) {
    throw damaged(block, 'has a timestamp option of the wrong size');
  }
  const resolution = unit?.getUint8(0) ?? 6;
  const fcsLength = fcs?.byteLength === 1 ? fcs.getUint8(0) : 0;
  return {
    linkType: view.getUint16(8, little),
    snapLength: view.getUint32(12, little),
    // The specification counts bits, but its example is 4 and Wireshark has read bytes. No sequence is under 8 bits.
    fcsBytes: fcsLength < 8 ? fcsLength : fcsLength >> 3,
    ticksPerSecond: (resolution & 0x80 ? 2n : 10n) ** BigInt(resolution & 0x7f),
    offsetNs: (offset?.getBigInt64(0, little) ?? 0n) * NS_PER_SECOND,
  };
}

/** Bits 5 to 8 of a packet's flags count bytes, and are zero where its interface decides. */
function ownFcsBytes(block: Block, options: number): number {
  const flags = optionOf(block, options, PACKET_FLAGS);
  return flags?.byteLength === 4 ? (flags.getUint32(0, block.little) >> 5) & 0xf : 0;
}

function readPacket(block: Block, interfaces: readonly Interface[]): SavedPacket {
  const { type, view, little, what } = block;
  const word = (offset: number): number => view.getUint32(offset, little);
  const simple = type === SIMPLE_PACKET;
  const id = simple ? 0 : type === OBSOLETE_PACKET ? view.getUint16(8, little) : word(8);
  const from = interfaces[id];
  if (!from) throw damaged(block, `holds a packet of interface ${id}, which its section does not describe`);

  const originalLength = word(simple ? 8 : 24);
  const length = simple ? Math.min(originalLength, from.snapLength || Infinity) : word(20);
  checkSavedLength(length, originalLength, what);
  const start = simple ? 12 : 28;
  if (start + length > view.byteLength - 4)
    throw damaged(block, `is too short for its packet of ${count(length, 'byte')}`);
  const ticks = simple ? undefined : (BigInt(word(12)) << 32n) | BigInt(word(16));
  return {
    linkType: from.linkType,
    saved: new Uint8Array(view.buffer, view.byteOffset + start, length),
    originalLength,
    fcsBytes: (simple ? 0 : ownFcsBytes(block, start + length + shortfall(length, 4))) || from.fcsBytes,
    timestampNs: ticks === undefined ? 0n : (ticks * NS_PER_SECOND) / from.ticksPerSecond + from.offsetNs,
  };
}

export function* pcapngPackets(source: ByteSource): Generator<SavedPacket> {
  let little = false;
  let interfaces: Interface[] = [];
  let lastPacket = 0;
  while (!source.ended) {
    const block = readBlock(source, little);
    if (block.type === SECTION_HEADER) {
      [little, interfaces] = [block.little, []];
      const major = block.view.getUint16(12, little);
      if (major !== 1) throw new UnreadableCapture(`it is pcapng version ${major}, and only version 1 can be read.`);
    } else if (block.type === INTERFACE) {
      if (interfaces.push(readInterface(block)) > MAX_INTERFACES) {
        throw new UnreadableCapture(
          `one of its sections has more than ${count(MAX_INTERFACES, 'interface')}, which is the limit.`,
        );
      }
    } else if (block.type in LEAST_SIZE) {
      lastPacket = source.position;
      yield readPacket(block, interfaces);
    }
    if (source.position - lastPacket > MAX_BYTES_WITHOUT_A_PACKET) {
      const limit = count(MAX_BYTES_WITHOUT_A_PACKET, 'byte');
      throw new UnreadableCapture(`it goes on for more than ${limit} without a packet, which is the limit.`);
    }
  }
}
