import type { CType } from '../../../object/ctype.js';
import type { BpfFunction } from '../../../object/model.js';
import type { Value } from '../../../values/value.js';

export interface RunInput {
  /** The packet, from its Ethernet header on. The default is a small UDP packet. */
  data?: Uint8Array;
  /** The context's fields, by their C names. */
  ctx?: object;
  /** For probes, fentry, LSM and the tracepoints that have arguments: numbers, or made-up memory. Omitted ones are zero. */
  args?: readonly unknown[];
  /** For return probes and fexit: what the function returned. For LSM: what the hooks before it decided. */
  ret?: unknown;
  /** For XDP: metadata to put before the packet. */
  meta?: Uint8Array;
  /** How many times to run. Neither the packet nor the context nor the maps are reset in between. */
  repeat?: number;
}

export interface RunResult {
  /** What the program returned, by its C return type. */
  retval: number;
  /** The packet as the program left it. Empty for a type that has none. */
  data: Uint8Array;
  /** The fields of the context that the kernel gives back. */
  ctx: { [field: string]: Value };
  /** The kernel's mean time for one run. It is 0 for types that the kernel does not time. */
  durationNs: number;
  /** For XDP: the metadata before the packet, if there is any. */
  meta?: Uint8Array;
}

/** What a runner may need to know of its program. */
export interface RunnableProgram {
  /** What its parameter points to, if BTF says. */
  readonly context: CType | undefined;
  /** What its section names after the type, such as a tracepoint. */
  readonly target: string;
  /** Whether the collection calls this helper anywhere. */
  calls(helper: string): boolean;
  /** Whether code of ours runs besides `functions`. */
  readonly rewritten: boolean;
  /** All that a run can get to. */
  functions(): readonly BpfFunction[];
}

/** Runs one program. `retval` is unsigned. An error's message is to follow "Cannot run it: ". */
export type Runner = (fd: number, input: RunInput) => RunResult;
