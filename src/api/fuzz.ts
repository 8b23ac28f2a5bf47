/** What `fuzz()` takes and gives. */
import type { Input, Untyped } from './values.js';

/** What `fuzz()` takes before the check. */
export interface FuzzOptions<Context = Untyped> {
  /** Packets to start from, or what `readPcap` gives. The default is a small UDP packet. */
  seeds?: Iterable<Uint8Array | { readonly data: Uint8Array }>;
  /** The context of every run. */
  ctx?: Input<Context> & object;
  /** How many inputs to try. The default is 20,000. Every seed is tried, however few these are. */
  runs?: number;
  /** The same seed gives the same inputs. The default is 1. */
  seed?: number;
  /**
   * With `'valid'`, every input is well formed and has right lengths and checksums. With `'any'`, the default, only
   * some are and have.
   */
  checksums?: 'valid' | 'any';
  /** Where failing inputs are saved and replayed from, or `false` for nowhere. The default is `__fuzz__/FILE/TEST/` beside the test. */
  folder?: string | URL | false;
}

/** What `fuzz()` gives when no input fails. */
export interface FuzzResult {
  /** How many inputs were run and checked, apart from saved ones. */
  runs: number;
  /** The packets that reached something new, in the order in which they were found. */
  corpus: Uint8Array[];
}
