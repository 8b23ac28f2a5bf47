/** Counts, in the form that vitest's coverage reports take under either provider. */
import { readFileSync } from 'node:fs';
import type { FileCoverageData, Range } from 'istanbul-lib-coverage';
import type { FileMapping, Formula } from '../../compile/coverage/counters.js';
import { getOrCreate } from '../../support/memo.js';

/** `unsure` says that some load did not count it, so that it may have run more often. */
interface Count {
  count: number;
  unsure?: boolean;
}

type Branch = Omit<FileMapping['branches'][number], 'ways'> & { ways: (Count & { line: number })[] };

/** It is neither known to have run, nor known not to have. */
const isUnknown = ({ count, unsure }: Count): boolean => count === 0 && unsure === true;

const numbered = <T>(items: readonly T[]): Record<number, T> => ({ ...items });

/**
 * Gives ranges that differ, by moving the end of each repeat on by a column. Merging reports tells branches and
 * functions apart by their ranges alone, and would keep one of each line.
 */
function distinct(): (range: Range) => Range {
  const repeats = new Map<number, number>();
  return ({ start, end }) => {
    const before = repeats.get(start.line) ?? 0;
    repeats.set(start.line, before + 1);
    return { start, end: { line: end.line, column: end.column + before } };
  };
}

const byText = (a: string, b: string): number => Number(a > b) - Number(a < b);

/** The counts of one file, which may have been compiled as part of several, and with several sets of macros. */
export class FileCounts {
  readonly #lines = new Map<number, Count>();
  readonly #functions = new Map<string, Count & { name: string; line: number }>();
  readonly #branches = new Map<string, Branch>();

  /** How many lines are left out of the report because nothing is known of them. */
  get unknownLines(): number {
    return [...this.#lines.values()].filter(isUnknown).length;
  }

  /** `lacking` are the counters that the load did not have. */
  add({ lines, functions, branches }: FileMapping, counts: readonly number[], lacking: ReadonlySet<number>): void {
    // A timer may run its callback while the counters are read, and leave a difference short by one.
    const valueOf = (formula: Formula): number =>
      Math.max(
        0,
        formula.reduce((sum, [counter, factor]) => sum + factor * (counts[counter] ?? 0), 0),
      );
    const addTo = (total: Count, parts: readonly Formula[]): void => {
      const known = parts.filter((formula) => !formula.some(([counter]) => lacking.has(counter)));
      total.count += Math.max(0, ...known.map(valueOf));
      total.unsure ||= known.length < parts.length;
    };
    for (const { line, parts } of lines)
      addTo(
        getOrCreate(this.#lines, line, () => ({ count: 0 })),
        parts,
      );
    for (const { name, line, calls } of functions)
      addTo(
        getOrCreate(this.#functions, `${line} ${name}`, () => ({ name, line, count: 0 })),
        [calls],
      );

    // A macro puts all of its branches at one place, where their order tells them apart.
    const seen = new Map<string, number>();
    for (const { ways, ...branch } of branches) {
      const place = `${branch.line}:${branch.column} ${branch.kind} ${ways.length}`;
      seen.set(place, (seen.get(place) ?? 0) + 1);
      const known = getOrCreate(this.#branches, `${place} ${seen.get(place)}`, () => ({
        ...branch,
        ways: ways.map(({ line }) => ({ line, count: 0 })),
      }));
      ways.forEach(({ taken }, index) => addTo(known.ways[index]!, [taken]));
    }
  }

  /** Each line of code is one statement. */
  toIstanbul(path: string): FileCoverageData {
    const texts = readFileSync(path, 'utf8').split(/\r?\n/);
    const range = (line: number): Range => {
      const text = (texts[line - 1] ?? '').trimEnd();
      return { start: { line, column: text.search(/\S|$/) }, end: { line, column: text.length } };
    };
    const lines = [...this.#lines].filter(([, one]) => !isUnknown(one)).sort(([a], [b]) => a - b);
    const functions = [...this.#functions.values()]
      .filter((one) => !isUnknown(one))
      .sort((a, b) => a.line - b.line || byText(a.name, b.name));
    const branches = [...this.#branches.values()]
      .filter(({ ways }) => !ways.some(isUnknown))
      .sort((a, b) => a.line - b.line || a.column - b.column || byText(a.kind, b.kind));
    const [ofFunction, ofBranch] = [distinct(), distinct()];
    return {
      path,
      statementMap: numbered(lines.map(([line]) => range(line))),
      s: numbered(lines.map(([, { count }]) => count)),
      fnMap: numbered(
        functions.map(({ name, line }) => ({ name, line, decl: range(line), loc: ofFunction(range(line)) })),
      ),
      f: numbered(functions.map(({ count }) => count)),
      branchMap: numbered(
        branches.map(({ kind, line, ways }) => {
          // Before an operator, the HTML report would draw the branch's mark black on black.
          const loc = range(line);
          const [first, ...others] = ways.map((way) => (kind === 'if' ? loc : range(way.line)));
          return { type: kind, line, loc, locations: [ofBranch(first!), ...others] };
        }),
      ),
      b: numbered(branches.map(({ ways }) => ways.map(({ count }) => count))),
    };
  }
}
