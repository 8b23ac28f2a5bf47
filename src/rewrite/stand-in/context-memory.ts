/**
 * The memory that stand-ins share with the test. Runs are synchronous, so one page serves a whole thread.
 *
 *     COPIES   room for made-up memory on its way to a helper, for two arguments
 *     WORD     the same for a load; placed late, so that any 16-bit offset can be subtracted from it
 *     REAL     the address of the context that the kernel passed, then that of the made-up one, then a 1
 *     TRAP     the number of the first call in this run that could not be made
 *     CONTEXT  the made-up context, and what it points to
 */
export const COPY_SIZE = 1 << 15;
export const COPIES = [0, COPY_SIZE] as const;
export const WORD = 2 * COPY_SIZE;
export const REAL = WORD + 8;
export const MADE_UP = REAL + 8;
export const ONE = MADE_UP + 8;
export const TRAP = ONE + 8;
export const CONTEXT = TRAP + 8;
export const CONTEXT_SIZE = 1 << 16;

/** Behind the context is room for what the verifier must assume of a 16-bit offset with a 16-bit length. */
export const PAGE_SIZE = CONTEXT + 3 * CONTEXT_SIZE;

/** Where the bytes stand that a context points to with a start and an end, from the start of the context. */
export const BUFFER = 1024;

/** The extern by which libbpf's macros know where a system call's arguments are. */
export const HAS_WRAPPER = 'LINUX_HAS_SYSCALL_WRAPPER';

/** Where the pointers in a program's context lead. */
export interface ContextShape {
  /** Whether the program may follow the pointer that stands at this offset of its context. */
  follows(offset: number): boolean;
  /** The field of the context that points to `BUFFER`. */
  readonly buffer?: { readonly name: string; readonly offset: number };
}

/** What the pass must know of one program. */
export interface StandInShape extends ContextShape {
  /** Its input comes as from a system call's wrapper, whatever libbpf finds out about this kernel. */
  readonly wrapped?: boolean;
  /** The section of the type that it is loaded as. */
  readonly section: string;
  /** Whether that type has this helper. */
  offers(helper: number): boolean;
}

/** A call that a made-up run must not or cannot make. */
export interface Trap {
  readonly name: string;
  readonly why: 'acts' | 'missing' | 'object';
}

export interface StandInEnvironment {
  readonly fd: number;
  /** Never 0. */
  numberOf(trap: Trap): number;
}
