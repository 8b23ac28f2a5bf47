/** Tells the user what ebpftest could not check, or fails for it under `EBPFTEST_STRICT=1`. */
import { EbpftestError } from './errors.js';

const said = new Set<string>();

/** Whether a switch such as `EBPFTEST_STRICT` is on. */
export const isSwitchedOn = (variable: string): boolean => !/^(0|false|)$/.test(process.env[variable] ?? '');

/** `text` is one line: what went unchecked, why, and the way out. Each is printed once for a test file. */
export function reportUnchecked(text: string): void {
  if (isSwitchedOn('EBPFTEST_STRICT'))
    throw new EbpftestError('ERR_UNCHECKED', `${text} This fails because EBPFTEST_STRICT is set.`);
  if (said.has(text)) return;
  said.add(text);
  console.warn(`ebpftest: ${text}`);
}
