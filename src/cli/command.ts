/** What the commands share: their shape, the parsing of options, and tables. */
import { type ParseArgsConfig, parseArgs } from 'node:util';
import { suggestion } from '../support/names.js';

/** What a module of src/cli exports to be a command. */
export interface Command {
  /** The text of `--help`. */
  help: string;
  /** Gives the exit status. */
  main(args: string[]): Promise<number>;
}

/** The arguments make no sense. The message is shown with a pointer to `--help`. */
export class UsageError extends Error {
  override name = 'UsageError';
}

type Options = NonNullable<ParseArgsConfig['options']>;
type Parsed<T extends Options> = ReturnType<typeof parseArgs<{ options: T; allowPositionals: true }>>;

/** `util.parseArgs`, with errors that offer the nearest option. */
export function parseOptions<const T extends Options>(args: string[], options: T): Parsed<T> {
  try {
    return parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    const { message } = error as Error;
    const unknown = /^Unknown option '(.*?)'/.exec(message)?.[1];
    const known = [...Object.keys(options), 'help'].map((name) => `--${name}`);
    throw new UsageError(unknown ? `There is no option ${unknown}. ${suggestion(unknown, known)}` : message);
  }
}

/** Rows of cells as lines, with the columns aligned. */
export function table(rows: string[][]): string {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const line = (row: string[]): string => row.map((cell, column) => cell.padEnd(width(column))).join('  ');
  return rows.map((row) => `${line(row).trimEnd()}\n`).join('');
}
