/** Counts, in the form that vitest's coverage reports take under either provider. */
import { readFileSync } from 'node:fs';
import type { FileCoverageData, Range } from 'istanbul-lib-coverage';
import type { FileMapping, Formula } from '../../compile/coverage/counters.js';
import { getOrCreate } from '../../support/memo.js';

type Branch = Omit<FileMapping['branches'][number], 'ways'> & { ways: { line: number; count: number }[] };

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
  readonly #lines = new Map<number, number>();
  readonly #functions = new Map<string, { name: string; line: number; count: number }>();
  readonly #branches = new Map<string, Branch>();

  add({ lines, functions, branches }: FileMapping, counts: readonly number[]): void {
    // A timer may run its callback while the counters are read, and leave a difference short by one.
    const valueOf = (formula: Formula): number =>
      Math.max(
        0,
        formula.reduce((sum, [counter, factor]) => sum + factor * (counts[counter] ?? 0), 0),
      );
    for (const { line, parts } of lines)
      this.#lines.set(line, (this.#lines.get(line) ?? 0) + Math.max(...parts.map(valueOf)));
    for (const { name, line, calls } of functions)
      getOrCreate(this.#functions, `${line} ${name}`, () => ({ name, line, count: 0 })).count += valueOf(calls);

    // A macro puts all of its branches at one place, where their order tells them apart.
    const seen = new Map<string, number>();
    for (const { ways, ...branch } of branches) {
      const place = `${branch.line}:${branch.column} ${branch.kind} ${ways.length}`;
      seen.set(place, (seen.get(place) ?? 0) + 1);
      const known = getOrCreate(this.#branches, `${place} ${seen.get(place)}`, () => ({
        ...branch,
        ways: ways.map(({ line }) => ({ line, count: 0 })),
      }));
      ways.forEach(({ taken }, index) => (known.ways[index]!.count += valueOf(taken)));
    }
  }

  /** Each line of code is one statement. */
  toIstanbul(path: string): FileCoverageData {
    const texts = readFileSync(path, 'utf8').split(/\r?\n/);
    const range = (line: number): Range => {
      const text = (texts[line - 1] ?? '').trimEnd();
      return { start: { line, column: text.search(/\S|$/) }, end: { line, column: text.length } };
    };
    const lines = [...this.#lines].sort(([a], [b]) => a - b);
    const functions = [...this.#functions.values()].sort((a, b) => a.line - b.line || byText(a.name, b.name));
    const branches = [...this.#branches.values()].sort(
      (a, b) => a.line - b.line || a.column - b.column || byText(a.kind, b.kind),
    );
    const [ofFunction, ofBranch] = [distinct(), distinct()];
    return {
      path,
      statementMap: numbered(lines.map(([line]) => range(line))),
      s: numbered(lines.map(([, count]) => count)),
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
