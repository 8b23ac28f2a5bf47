/** What the passes that generate stubs must be told about the kernel and the programs. */
import type { Btf } from '../../object/btf.js';
import type { StructType } from '../../object/ctype.js';
import type { BpfFunction } from '../../object/model.js';
import type { MockMemoryMap } from './mock-memory.js';

/** What a stub must know of the type of program that it runs in. */
export interface ProgramContext {
  /** Programs with one key can share code. */
  readonly key: string;
  /** The tag of the context's struct. */
  readonly tag: string | undefined;
  /** Its arena pointers lead into a real arena. Under `call` they may lead to ordinary memory. */
  readonly hasArena?: boolean;
  readonly maxResult: number | undefined;
  /** Missing where the context is plain memory. */
  access(): { readonly fields: StructType; readonly packet: 'skb' | 'xdp' | 'linear' | undefined } | undefined;
}

/** What the passes need from outside the object. They themselves never touch the kernel. */
export interface Environment {
  readonly mockMemory: MockMemoryMap;
  contextOf(program: BpfFunction): ProgramContext;
  kernelBtf(): Btf | undefined;
}
