/** Tells a program that runs on made-up input from one that the kernel test-runs. */
import type { ProgramType } from '../../../kernel/program-types.js';
import type { ContextLayout } from './context-layout.js';

/** The type of one program that runs on made-up input. */
export interface MadeUpType extends ProgramType {
  /** The type that it is loaded as. */
  readonly standIn: ProgramType;
  readonly layout: () => ContextLayout;
}

export const isMadeUp = (type: ProgramType): type is MadeUpType => 'standIn' in type;
