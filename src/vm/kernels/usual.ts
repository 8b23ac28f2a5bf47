/** The kernel to suggest on this machine. */
import { readFileSync } from 'node:fs';

/** `debian:SERIES` takes Debian's apt sources. Elsewhere, the machine's own kernel is the one that is sure to be there. */
export function usualKernel(osRelease = '/etc/os-release'): string {
  try {
    return /^ID="?debian"?$/m.test(readFileSync(osRelease, 'utf8')) ? 'debian:6.12' : 'host';
  } catch {
    return 'host';
  }
}
