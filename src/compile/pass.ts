/** What a load asks of the compiler: which programs to build, and which edits to make to their unoptimised IR. */
import type { IrModule } from './ir/module.js';

/** The C file that a pass is editing. A spec of several files runs each pass once on each. */
export interface Unit {
  readonly path: string;
  /** Its place among the spec's C files. A global that a pass adds needs a name of its own in each, or weak linkage. */
  readonly index: number;
  isSystemHeader(path: string): boolean;
}

export interface PassResult<Notes> {
  readonly ir: IrModule;
  /** Whatever the pass wants to tell about its edits. `Build.notesOf()` gives it back. */
  readonly notes?: Notes;
  /** Functions that now take one pointer to a pack of their arguments, each with the slots before its first argument. */
  readonly packs?: ReadonlyMap<string, number>;
}

/** An edit to unoptimised IR. It must pass over a function that the module lacks: another file may define it. */
export interface IrPass<Notes = unknown> {
  /** Passes with the same key make the same edit. Builds are kept by their keys, also on disk, so `run` may not be called. */
  readonly key: string;
  /** Functions that must be in the IR even if no selected program reaches them. */
  readonly keeps?: readonly string[];
  /**
   * It sees the whole file, before any other kind of pass and before unselected programs are taken out. Its result
   * serves every selection, so what it numbers has the same number in every build.
   */
  readonly wholeFile?: boolean;
  run(ir: IrModule, unit: Unit): PassResult<Notes>;
}

export interface BuildRequest {
  /**
   * The programs that will be loaded, or all if it is missing. The build also has their tail calls' targets, and every
   * map and variable. It may have other programs too, where leaving them out would save little.
   */
  readonly programs?: readonly string[];
  /** Run in this order. With none, the build is the user's own code, unedited. */
  readonly passes?: readonly IrPass[];
}
