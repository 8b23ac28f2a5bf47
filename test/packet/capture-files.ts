/** Writes, from the formats' specifications, the captures that Wireshark's tools cannot be made to write. */
export const joined = (...parts: ArrayLike<number>[]) =>
  new Uint8Array(Buffer.concat(parts.map((part) => Uint8Array.from(part))));

export function captureWriter(little: boolean) {
  const number = (size: number) => (value: number | bigint) => {
    const wire = Buffer.alloc(8);
    wire.writeBigUInt64BE(BigInt.asUintN(64, BigInt(value)));
    return little ? wire.subarray(-size).reverse() : wire.subarray(-size);
  };
  const [u16, u32, u64] = [number(2), number(4), number(8)];
  const padded = (data: ArrayLike<number>) => joined(data, new Uint8Array(-data.length & 3));
  const block = (type: number, ...parts: ArrayLike<number>[]) => {
    const body = padded(joined(...parts));
    return joined(u32(type), u32(body.length + 12), body, u32(body.length + 12));
  };
  const option = (code: number, data: ArrayLike<number>) => joined(u16(code), u16(data.length), padded(data));
  const timed = (ticks: bigint, data: Uint8Array, flags?: number) =>
    joined(
      ...[u32(ticks >> 32n), u32(ticks), u32(data.length), u32(data.length), padded(data)],
      ...(flags === undefined ? [] : [option(1, Buffer.from('a comment')), option(2, u32(flags))]),
    );
  return {
    u32,
    block,
    pcap: (packets: Uint8Array[], { linkType = 1, magic = 0xa1b2c3d4, missing = 0 } = {}) =>
      joined(
        ...[u32(magic), u16(2), u16(4), u64(0), u32(65535), u32(linkType)],
        ...packets.map((data, i) =>
          joined(u32(1_700_000_000 + i), u32(123_456), u32(data.length), u32(data.length + missing), data),
        ),
      ),
    section: () => block(0x0a0d0d0a, u32(0x1a2b3c4d), u16(1), u16(0), u64(-1)),
    describe: ({ linkType = 1, snapLength = 0, resolution = 6, offset = 0, fcs = [] as number[] } = {}) =>
      block(
        1,
        u16(linkType),
        u16(0),
        u32(snapLength),
        option(2, Buffer.from('veth0')),
        option(9, [resolution]),
        fcs.length > 0 ? option(13, fcs) : [],
        option(14, u64(offset)),
        u32(0),
      ),
    enhanced: (id: number, ticks: bigint, data: Uint8Array, flags?: number) =>
      block(6, u32(id), timed(ticks, data, flags)),
    obsolete: (id: number, ticks: bigint, data: Uint8Array, flags?: number) =>
      block(2, u16(id), u16(7), timed(ticks, data, flags)),
    simple: (data: Uint8Array, length = data.length) => block(3, u32(length), data),
  };
}

const MAC = [0x52, 0x54, 0, 0x12, 0x34, 0x56];

/** The Linux cooked headers of a packet from 52:54:00:12:34:56, by link type. */
export const cookedHeader: Record<number, (protocol: number, packetType?: number) => number[]> = {
  113: (protocol, packetType = 0) => [0, packetType, 0, 1, 0, 6, ...MAC, 0, 0, protocol >> 8, protocol & 255],
  276: (protocol, packetType = 0) => [
    protocol >> 8,
    protocol & 255,
    0,
    0,
    0,
    0,
    0,
    3,
    0,
    1,
    packetType,
    6,
    ...MAC,
    0,
    0,
  ],
};
