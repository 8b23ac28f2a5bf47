/** The kernel's printf, for the formats that it lets a program use. Text is Latin-1 here: one character a byte. */
import { symbolAt } from '../../kernel/symbols.js';
import { ARGUMENT_ROOM } from '../../rewrite/printk.js';
import { alignUp } from '../../support/bytes.js';

export interface Argument {
  readonly value: bigint;
  /** The first 16 bytes that it points to, and the string. Both are zero where it points to nothing. */
  readonly pointee: Uint8Array;
  readonly text: string;
}

const NOTHING: Argument = { value: 0n, pointee: new Uint8Array(16), text: '' };
const MOST_LINE = 1023;
/** The kernel skips the letters and digits that follow a pointer's conversion, such as the `c` of `%pI6c`. */
const CONVERSION = /%%|%([-+ 0]*)(\d*)(p[iI][46]|p[ku]s|p[KxsSB]?|[sc]|l{0,2}[diuxX])(?:(?<=%[-+ \d]*p\w*)[^\W_]+)?/g;

function padded(text: string, flags: string, width: number): string {
  return flags.includes('-') ? text.padEnd(width) : text.padStart(width);
}

function integer(value: bigint, conversion: string, flags: string, width: number): string {
  const letter = conversion.at(-1)!;
  const isSigned = letter === 'd' || letter === 'i';
  const number = (isSigned ? BigInt.asIntN : BigInt.asUintN)(conversion.length > 1 ? 64 : 32, value);
  const sign = number < 0n ? '-' : isSigned ? (['+', ' '].find((flag) => flags.includes(flag)) ?? '') : '';
  const plain = (number < 0n ? -number : number).toString(/x/i.test(letter) ? 16 : 10);
  const digits = letter === 'X' ? plain.toUpperCase() : plain;
  const zeros = flags.includes('0') && !flags.includes('-');
  return padded(sign + (zeros ? digits.padStart(width - sign.length, '0') : digits), flags, width);
}

/** The lower-case forms have leading zeros and no colons. */
function address(bytes: Uint8Array, conversion: string): string {
  const isFull = conversion[1] === 'i';
  if (conversion[2] === '4')
    return [...bytes.subarray(0, 4)].map((byte) => String(byte).padStart(isFull ? 3 : 1, '0')).join('.');
  const hex = Buffer.from(bytes).toString('hex');
  return isFull ? hex : hex.replace(/.{4}(?=.)/g, '$&:');
}

/** A return address belongs to the function before it, so %pB looks one byte back. */
function symbol(value: bigint, conversion: string): string {
  const found = symbolAt(conversion === 'pB' ? value - 1n : value);
  if (!found) return `0x${value.toString(16)}`;
  const place = conversion === 'ps' ? '' : `+0x${(value - found.start).toString(16)}/0x${found.size.toString(16)}`;
  return `${found.name}${place}${found.module ? ` ${found.module}` : ''}`;
}

/** `format` is one that the kernel took. */
export function formatLine(format: string, args: readonly Argument[]): string {
  let [next, used] = [0, 0];
  /** The kernel first copies all arguments to one buffer, and cuts a string that does not fit. */
  const stored = (text: string): string => {
    const kept = text.slice(0, Math.max(0, ARGUMENT_ROOM - used - 1));
    used += kept.length + 1;
    return kept;
  };
  const line = format.replace(CONVERSION, (whole, flags: string, digits: string, conversion: string) => {
    if (whole === '%%') return '%';
    const { value, pointee, text } = args[next++] ?? NOTHING;
    const width = Math.min(Number(digits), 2 * MOST_LINE);
    const inKernel = BigInt.asIntN(64, value) < 0n;
    if (conversion === 's') return padded(stored(text), flags, width);
    // These are text by the time that widths count, and get none.
    if (/^p[ku]s/.test(conversion)) return stored(conversion === (inKernel ? 'pus' : 'pks') ? '' : text);
    if (/^p[iI]/.test(conversion)) return stored(address(pointee, conversion));
    if (conversion === 'pB') return stored(symbol(value, conversion));
    if (conversion === 'c') {
      used++;
      return padded(String.fromCharCode(Number(value & 255n)), flags, width);
    }
    used = alignUp(used, 4) + (/^[lp]/.test(conversion) ? 8 : 4);
    if (/^p[sS]/.test(conversion)) return padded(symbol(value, conversion), flags, width);
    if (conversion[0] === 'p') return integer(value, 'lx', digits ? flags : `0${flags}`, digits ? width : 16);
    return integer(value, conversion, flags, width);
  });
  return line.slice(0, MOST_LINE);
}
