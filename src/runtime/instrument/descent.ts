/** The order in which a program tries the levels of its instrumentations, and how far it has had to go. */
import type { SourceLine } from '../../compile/instrument/places.js';
import type { Instrumentation, Level } from './instrumentation.js';
import type { InstrumentedImage } from './instrumented-image.js';

/** A level or none for each instrumentation. */
export type Choice = readonly (Level | undefined)[];

/** Why a choice failed for a program. */
export interface Refusal {
  readonly choice: Choice;
  readonly reason: string;
  /** Gives the image that was refused. Throws if there is none. */
  build(): InstrumentedImage;
}

/** Each costs a build. */
const MOST_SPARED = 3;

/** The first instrumentation gives up nothing for the sake of a later one. The last choice has no level at all. */
export const choicesOf = (all: readonly Instrumentation[]): Choice[] =>
  all.reduce<Choice[]>(
    (before, { levels }) => before.flatMap((choice) => [...levels, undefined].map((level) => [...choice, level])),
    [[]],
  );

export const levelsIn = (choice: Choice): Level[] => choice.flatMap((level) => level ?? []);
export const keyOfChoice = (choice: Choice): string => choice.map((level) => level?.key).join();

export class Descent {
  readonly refusals: Refusal[] = [];
  readonly #choices: readonly Choice[];
  #index = 0;
  #spared: readonly SourceLine[] = [];

  constructor(choices: readonly Choice[]) {
    this.#choices = choices;
  }

  /** The one to try next, or the one that the verifier has taken. */
  get choice(): Choice {
    const choice = this.#choices[this.#index]!;
    return this.#spared.length > 0 ? choice.map((level) => level?.sparing?.(this.#spared) ?? level) : choice;
  }

  get isPlain(): boolean {
    return this.#index === this.#choices.length - 1;
  }

  /** `fault` is the line that the verifier objects to, if it objects to one. */
  refuse(refusal: Refusal, fault?: SourceLine): void {
    this.refusals.push(refusal);
    const [level, ...others] = levelsIn(this.#choices[this.#index]!);
    const isNew = fault && !this.#spared.some(({ file, line }) => file === fault.file && line === fault.line);
    if (isNew && level?.sparing && others.length === 0 && this.#spared.length < MOST_SPARED) {
      this.#spared = [...this.#spared, { file: fault.file, line: fault.line }];
      // The other instrumentations may have been refused for this one's fault.
      this.#index = 0;
    } else this.#index++;
  }
}
