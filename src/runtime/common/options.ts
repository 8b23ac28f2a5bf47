import { MAX_LOG_SIZE } from '../../rewrite/stubs/mock-memory.js';
import { EbpftestError } from '../../support/errors.js';
import { suggestion } from '../../support/names.js';
import { formatValue } from '../../values/format.js';
import { isRecord } from '../../values/value.js';

export interface LoadOptions {
  /** Load only these, with the programs that their program arrays name. The default is all. */
  programs?: readonly string[];
  /** Values at load time. This is the only way to set a `const volatile`. */
  variables?: Readonly<Record<string, unknown>>;
  /**
   * Resizes maps. `bufferSize` is for a perf event array: its bytes for each CPU, 256 KiB by default. `valueSize` is for
   * a map that declares none and leaves it to its loader, as maps of stack traces often do.
   */
  maps?: Readonly<Record<string, { maxEntries?: number; bufferSize?: number; valueSize?: number }>>;
  /** The types of programs whose sections' names do not tell, such as `{ from_container: 'tc' }`. */
  types?: Readonly<Record<string, string>>;
  /** Replaces these subprograms, tail-call targets, helpers and kfuncs with stubs. */
  mock?: readonly string[];
  /** Records the calls of these, and lets them through unless the test gives an answer. */
  spy?: readonly string[];
  /** Sends the calls of each key to the C function that its value names, and records them. */
  fake?: Readonly<Record<string, string>>;
  /** Makes these C functions callable as `functions.name(...)`. */
  call?: readonly string[];
  /** Captures the lines of `bpf_printk`, for `printed()` and for the report of a failing test. */
  printk?: boolean;
  /** How many bytes the calls of one run may take to record. The default is 32 MiB, and the most is 256 MiB. */
  logSize?: number;
  /** The context of the test that loads. It is needed under `test.concurrent`. */
  test?: object;
}

export type Rule = [expected: string, fits: (value: unknown) => boolean];

const isString = (value: unknown): boolean => typeof value === 'string';

export const Rules = {
  string: ['a string', isString],
  strings: ['an array of strings', (value) => Array.isArray(value) && value.every(isString)],
  record: ['an object', isRecord],
  stringsByName: ['an object of strings', (value) => isRecord(value) && Object.values(value).every(isString)],
  boolean: ['true or false', (value) => typeof value === 'boolean'],
  anything: ['anything', () => true],
} satisfies Record<string, Rule>;

export function wholeNumber(least: number, most: number): Rule {
  return [
    `a whole number from ${least} to ${most}`,
    (value) => Number.isInteger(value) && (value as number) >= least && (value as number) <= most,
  ];
}

/** A misspelt option must not be taken for an absent one. */
export function checkOptions(what: string, options: unknown, rules: Readonly<Record<string, Rule>>): void {
  if (!isRecord(options))
    throw new EbpftestError('ERR_ARGUMENT', `${what} takes an object of options, not ${formatValue(options)}.`);
  for (const name in options) {
    if (!Object.hasOwn(rules, name))
      throw new EbpftestError('ERR_ARGUMENT', `${what} has no option ${name}. ${suggestion(name, Object.keys(rules))}`);
    const [expected, fits] = rules[name]!;
    const value = options[name];
    if (value !== undefined && !fits(value))
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `The option ${name} of ${what} takes ${expected}, not ${formatValue(value)}.`,
      );
  }
}

export const LOAD_RULES: Record<keyof LoadOptions, Rule> = {
  programs: Rules.strings,
  variables: Rules.record,
  maps: Rules.record,
  types: Rules.stringsByName,
  mock: Rules.strings,
  spy: Rules.strings,
  fake: Rules.stringsByName,
  call: Rules.strings,
  printk: Rules.boolean,
  logSize: wholeNumber(1024, MAX_LOG_SIZE),
  test: Rules.anything,
};
