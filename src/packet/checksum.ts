/** The Internet checksum. */
import type { ChecksumRule, Endpoints } from './layer.js';

function sum(bytes: Uint8Array): number {
  let total = 0;
  for (let i = 0; i < bytes.length; i += 2) total += bytes[i]! * 256 + (bytes[i + 1] ?? 0);
  return total;
}

/**
 * The Internet checksum (RFC 1071) that belongs in `covered`, whose checksum field now holds `current`.
 * Undefined if it needs addresses and there are none.
 */
export function rightChecksum(
  rule: ChecksumRule,
  covered: Uint8Array,
  current: number,
  endpoints: Endpoints | undefined,
): number | undefined {
  let total = sum(covered) - current;
  if (rule.pseudoHeader !== undefined) {
    if (!endpoints) return undefined;
    total += sum(endpoints.src) + sum(endpoints.dst) + rule.pseudoHeader + covered.length;
  }
  while (total > 0xffff) total = (total % 0x10000) + Math.floor(total / 0x10000);
  return total === 0xffff && rule.optional ? 0xffff : 0xffff - total;
}
