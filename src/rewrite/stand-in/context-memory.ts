/**
 * The memory that stand-ins share with the test. Runs are synchronous, so one page serves a whole thread.
 *
 *     COPIES   room for made-up memory on its way to a helper, for two arguments
 *     WORD     the same for a load or a key; placed late, so that any 16-bit offset can be subtracted from it
 *     REAL     the address of the context that the kernel passed, then that of the made-up one, then a 1
 *     TRAP     the number of the first call in this run that could not be made
 *     LENGTH   how many bytes the context's buffer holds; START and END bound the part that the program sees
 *     CONTEXT  the made-up context, and what it points to
 *     ZEROS    never written: the first value of local storage
 */
import type { Instruction } from '../../object/instruction.js';

export const COPY_SIZE = 1 << 15;
export const COPIES = [0, COPY_SIZE] as const;
export const WORD = 2 * COPY_SIZE;
export const REAL = WORD + 8;
export const MADE_UP = REAL + 8;
export const ONE = MADE_UP + 8;
export const TRAP = ONE + 8;
export const LENGTH = TRAP + 4;
export const START = LENGTH + 4;
export const END = START + 4;
export const CONTEXT = END + 4;
export const CONTEXT_SIZE = 1 << 16;

/** Behind the context is room for what the verifier must assume of a 16-bit offset with a 16-bit length. */
export const ZEROS = CONTEXT + 3 * CONTEXT_SIZE;
export const PAGE_SIZE = ZEROS + (1 << 16);

/** Where the bytes stand that a context points to, or that an iterator writes, from the start of the context. */
export const BUFFER = 1024;
/** They are fewer than this. It is also what the kernel has room for when an iterator shows one object. */
export const BUFFER_SIZE = 1 << 15;

/** The extern by which libbpf's macros know where a system call's arguments are. */
export const HAS_WRAPPER = 'LINUX_HAS_SYSCALL_WRAPPER';

export interface ContextField {
  readonly name: string;
  readonly offset: number;
}

/** Where the pointers in a program's context lead. */
export interface ContextShape {
  /** Whether the program may follow the pointer that stands at this offset of its context. */
  follows(offset: number): boolean;
  /** The fields of the context that point to the start and the end of `BUFFER`. With `moves`, a helper can move the start. */
  readonly buffer?: { readonly start: ContextField; readonly end?: ContextField; readonly moves?: boolean };
  /** Whether this helper or kfunc has nothing real behind it, so that only a mock can answer. */
  lacks?(name: string): boolean;
}

/** What the pass must know of one program's input. */
export interface InputShape extends ContextShape {
  /** Its input comes as from a system call's wrapper, whatever libbpf finds out about this kernel. */
  readonly wrapped?: boolean;
  /** What `BUFFER` is to helpers: the packet that they read and change, or the text that they add to. */
  readonly bufferIs?: 'packet' | 'output';
  /** Its type may write to the structs that its context points to. */
  readonly writes?: boolean;
  /** It may be written for a newer kernel, in which a global function may return nothing. */
  readonly allowsVoidGlobals?: boolean;
  /** The kernel refuses a load from the context at or after this offset. */
  readonly size?: number;
  /** Gives the instruction with its CO-RE relocation done, where this kernel lacks the field and it is made up. */
  relocate?(instruction: Instruction): Instruction | undefined;
}

export interface StandInShape extends InputShape {
  /** The section of the type that it is loaded as. */
  readonly section: string;
  /** Whether that type has this helper. */
  offers(helper: number): boolean;
}

/** A load past the context's `size` becomes a call of the helper with this number plus the offset, which no kernel has. */
export const PAST_CONTEXT = 1_300_000_000;

export const isLoadPastContext = (helper: number): boolean => helper >= PAST_CONTEXT && helper < PAST_CONTEXT + REACH;

/** What a made-up run must not or cannot do. `name` is that of the call, if it is one. */
export interface Trap {
  readonly name: string;
  readonly why: 'acts' | 'missing' | 'object' | 'store' | 'storage full' | 'output full';
}

/** How far from its pointer a load or a store can be, with its 16-bit offset. */
export const REACH = 1 << 15;

/** Made-up memory that is the only value of an array map. It starts `REACH` bytes in, and as many follow it. */
export interface WritableRegion {
  readonly fd: number;
  /** In the kernel. */
  readonly address: bigint;
  readonly size: number;
}

export interface StandInEnvironment {
  readonly fd: number;
  /** Never 0. */
  numberOf(trap: Trap): number;
  writableRegions(): readonly WritableRegion[];
}
