/** The path of a run: which lines ran, what was compared, and what each call gave. */

/** A line of C that ran. */
export interface TraceLine {
  readonly file: string;
  readonly line: number;
  /** The function that it is written in, inlined or not. From an object: the function that clang put its code in. */
  readonly function: string;
}

/**
 * An integer is a number or a bigint by its C type. A pointer into the packet is its offset, as in `'data+34'`, and any
 * other is its address. One that is only tested for null is `null` or `'non-null'`. It is `undefined` where the trace's
 * level has no operands.
 */
export type TraceOperand = number | bigint | boolean | string | null | undefined;

/** A comparison that chose a way. `if (x)` counts as `x != 0`, and `if (!x)` as `x == 0`. */
export interface TraceCondition {
  readonly file: string;
  readonly line: number;
  readonly left: TraceOperand;
  readonly operator: '==' | '!=' | '<' | '<=' | '>' | '>=' | 'switch';
  /** For a `switch`: the case that fitted, if one did. */
  readonly right: TraceOperand;
  /** For a `switch`: whether a case fitted. */
  readonly outcome: boolean;
}

/** A call of a helper, a kfunc, or something that is mocked or spied on. */
export interface TraceCall {
  readonly name: string;
  /** Decoded as a mock's are. What a real helper's pointer points to is as the call left it. */
  readonly args: readonly unknown[];
  /** `null` for a look-up that missed, and `undefined` for a call that has no result or did not return. */
  readonly result: unknown;
  readonly file: string;
  readonly line: number;
}

/**
 * How much a trace holds. A program gets the first level that the verifier takes.
 *
 * | Level | Holds |
 * | --- | --- |
 * | `values` | everything |
 * | `comparisons` | the same, less what the pointers of calls point to |
 * | `lines` | lines and calls, and at most the outcomes of comparisons |
 * | `calls` | calls alone |
 * | `none` | nothing |
 */
export type TraceLevel = 'values' | 'comparisons' | 'lines' | 'calls' | 'none';

/**
 * What one run did, in order. It is decoded when it is first read, and stays valid after later runs.
 *
 * @example
 * const { trace } = spec.load({ trace: true }).programs.firewall.run({ data });
 * console.log(String(trace));
 */
export interface Trace {
  readonly lines: readonly TraceLine[];
  readonly conditions: readonly TraceCondition[];
  readonly calls: readonly TraceCall[];
  /** The lowest level among the programs that ran. */
  readonly level: TraceLevel;
  /** The run logged more than there is room for, so the trace has only its end. */
  readonly cut: boolean;
  /** The path for people: source text beside its values, with loops folded. */
  toString(): string;
}
