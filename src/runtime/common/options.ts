/** Checks the options that tests give. */
import type { LoadOptions } from '../../api/spec.js';
import { MAX_LOG_SIZE } from '../../rewrite/stubs/mock-memory.js';
import { EbpftestError } from '../../support/errors.js';
import { suggestion } from '../../support/names.js';
import { formatValue } from '../../values/format.js';
import { isRecord } from '../../values/value.js';

/** The options that change a load's data, and leave its code alone. */
export type DataOptions = Pick<LoadOptions, 'variables' | 'maps' | 'checkOriginal'>;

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

export function wholeNumber(min: number, max: number): Rule {
  return [
    `a whole number from ${min} to ${max}`,
    (value) => Number.isInteger(value) && (value as number) >= min && (value as number) <= max,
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
  follow: Rules.strings,
  call: Rules.strings,
  checkOriginal: Rules.boolean,
  printk: Rules.boolean,
  trace: Rules.boolean,
  logSize: wholeNumber(1024, MAX_LOG_SIZE),
  test: Rules.anything,
};
