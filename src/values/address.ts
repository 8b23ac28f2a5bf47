/** IPv4, IPv6 and MAC addresses, which may be written as strings. */
import { isIPv4, isIPv6 } from 'node:net';
import ipaddr from 'ipaddr.js';

/** The kinds of address, by their size in bytes. */
const FORMS: Record<number, { name: string; parse: (text: string) => number[] | undefined }> = {
  4: { name: 'an IPv4 address', parse: (text) => (isIPv4(text) ? text.split('.').map(Number) : undefined) },
  6: {
    name: 'a MAC address',
    parse: (text) =>
      /^[0-9a-f]{2}([:-][0-9a-f]{2}){5}$/i.test(text)
        ? text.split(/[:-]/).map((byte) => parseInt(byte, 16))
        : undefined,
  },
  16: {
    name: 'an IPv6 address',
    parse(text) {
      if (!isIPv6(text) || text.includes('%')) return undefined;
      // ipaddr.js would read ::1.2.3.4 as ::ffff:1.2.3.4.
      const hex = text.replace(/(\d+)\.(\d+)\.(\d+)\.(\d+)$/, (_, ...parts: string[]) =>
        [0, 2].map((i) => (Number(parts[i]) * 256 + Number(parts[i + 1])).toString(16)).join(':'),
      );
      return ipaddr.IPv6.parse(hex).toByteArray();
    },
  },
};

/** The bytes of an address, in network order, if `text` is one of this size. */
export function parseAddress(text: string, size: number): number[] | undefined {
  return FORMS[size]?.parse(text);
}

export function addressForm(size: number): string | undefined {
  return FORMS[size]?.name;
}
