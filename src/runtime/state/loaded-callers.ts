/** The programs that call a collection's functions and were loaded on their own, each for one shape of arguments. */
import type { LoadedObject } from '../../kernel/load.js';
import type { CallShape } from '../../rewrite/call/caller.js';
import type { Image } from '../plan/image.js';

/** How many are kept beside those in use. Each holds a descriptor of every map. */
const MOST_SPARE = 8;

const keyOf = (program: string, shape: CallShape): string => JSON.stringify([program, shape]);

const numberingOf = ({ variants }: Image): string =>
  JSON.stringify([
    variants[0]?.places,
    variants.map(({ key, compared, reaches }) => [key, [...compared], [...reaches]]),
  ]);

/** Whether the stubs of two images read their answers and write the log in one way, so that their programs can be mixed. */
export const logsAlike = (a: Image, b: Image): boolean => numberingOf(a) === numberingOf(b);

export class LoadedCallers {
  /** The one that was used last comes last. */
  readonly #all = new Map<string, LoadedObject>();
  /** By program. */
  readonly #inUse = new Map<string, LoadedObject>();

  fdOf(program: string): number | undefined {
    return this.#inUse.get(program)?.programs.get(program);
  }

  /** Turns to the program for this shape, and tells whether there is one. */
  use(program: string, shape: CallShape): boolean {
    const key = keyOf(program, shape);
    const loaded = this.#all.get(key);
    if (!loaded) return false;
    this.#all.delete(key);
    this.#all.set(key, loaded);
    this.#inUse.set(program, loaded);
    return true;
  }

  /** Takes `loaded` over, and uses it from now on. */
  add(program: string, shape: CallShape, loaded: LoadedObject): void {
    this.#all.set(keyOf(program, shape), loaded);
    this.#inUse.set(program, loaded);
    const used = new Set(this.#inUse.values());
    for (const [key, spare] of [...this.#all].filter(([, one]) => !used.has(one)).slice(0, -MOST_SPARE)) {
      spare.close();
      this.#all.delete(key);
    }
  }

  /** Closes them all. More can be added afterwards. */
  close(): void {
    for (const loaded of this.#all.values()) loaded.close();
    this.#all.clear();
    this.#inUse.clear();
  }
}
