/** What each kind of made-up context must say about itself: which input it takes, and where that goes. */
import type { ProgramType } from '../../../kernel/program-types.js';
import type { CType } from '../../../object/ctype.js';
import type { BpfFunction, BpfObject } from '../../../object/model.js';
import type { InputShape } from '../../../rewrite/stand-in/context-memory.js';
import type { RunInput, RunResult } from '../common/types.js';
import type { ContextMemory } from './context-memory.js';

/** Where one program finds its input. */
export interface ContextLayout extends InputShape {
  /** The options of `run()` that it has a place for, besides `repeat`. */
  readonly takes: readonly ('args' | 'ret' | 'ctx' | 'data')[];
  /** Writes the input to the context, which starts as zeros, and gives the number of bytes that it may have used. */
  write(memory: ContextMemory, input: RunInput): number;
  /** The context as the program left it, given what went in. Missing where nothing comes back. */
  read?(memory: ContextMemory, input: RunInput): RunResult['ctx'];
  /** The result's `data`, if it has any. */
  data?(memory: ContextMemory): Uint8Array;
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
  /** The type that it is loaded as. */
  readonly standIn: ProgramType;
}
