/** What each kind of made-up context must say about itself: which input it takes, and where that goes. */
import type { CType } from '../../../object/ctype.js';
import type { BpfFunction, BpfObject } from '../../../object/model.js';
import type { StandInShape } from '../../../rewrite/stand-in/context-memory.js';
import type { RunInput, RunResult } from '../common/types.js';
import type { ContextMemory } from './context-memory.js';

/** Where one program finds its input. */
export interface ContextLayout extends Pick<StandInShape, 'follows' | 'buffer' | 'wrapped'> {
  /** The options of `run()` that it has a place for, besides `repeat`. */
  readonly takes: readonly ('args' | 'ret' | 'ctx')[];
  /** Writes the input to the context, which starts as zeros, and gives the number of bytes that it may have used. */
  write(memory: ContextMemory, input: RunInput): number;
  /** The context as the program left it, given what went in. Missing where nothing comes back. */
  read?(memory: ContextMemory, input: RunInput): RunResult['ctx'];
}

/** The program for which a layout is worked out. */
export interface MadeUpProgram {
  readonly object: BpfObject;
  readonly fn: BpfFunction;
  /** For `?fentry.s/vfs_read`, `kind` is `fentry` and `target` is `vfs_read`. */
  readonly kind: string;
  readonly target: string;
  /** What its parameter points to, as that lies in memory. */
  readonly context: CType | undefined;
}
