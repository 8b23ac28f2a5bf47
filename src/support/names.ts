/** Names in messages: lists of them, and the nearest to one that was misspelt. */

/** Edits, swaps of neighbours included, that turn one name into the other. */
function distance(a: string, b: string): number {
  let older: number[] = [];
  let previous = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      row[j] = Math.min(previous[j]! + 1, row[j - 1]! + 1, previous[j - 1]! + (a[i - 1] === b[j - 1] ? 0 : 1));
      if (i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1]) {
        row[j] = Math.min(row[j]!, older[j - 2]! + 1);
      }
    }
    [older, previous] = [previous, row];
  }
  return previous[b.length]!;
}

/** Up to three of `known` that `name` may be a misspelling of, the likeliest first. */
export function nearest(name: string, known: Iterable<string>): string[] {
  const wanted = name.toLowerCase().slice(0, 200);
  const limit = Math.max(2, Math.floor(wanted.length / 3));
  const close: { candidate: string; score: number }[] = [];
  for (const candidate of new Set(known)) {
    const lower = candidate.toLowerCase();
    const score = Math.abs(lower.length - wanted.length) > limit ? Infinity : distance(wanted, lower);
    if (score <= limit) close.push({ candidate, score });
    else if (wanted.length > 2 && lower.includes(wanted)) close.push({ candidate, score: limit + lower.length });
  }
  return close
    .sort((a, b) => a.score - b.score)
    .slice(0, 3)
    .map(({ candidate }) => candidate);
}

/** "a, b or c" */
export function listOf(items: readonly string[], conjunction = 'and'): string {
  return items.length < 2 ? items.join('') : `${items.slice(0, -1).join(', ')} ${conjunction} ${items.at(-1)}`;
}

/** The sentence that follows "there is no such name": the nearest names, or else what there is. */
export function suggestion(name: string, known: Iterable<string>): string {
  const all = [...new Set(known)];
  const close = nearest(name, all);
  if (close.length > 0) return `Did you mean ${listOf(close, 'or')}?`;
  if (all.length === 0) return 'There are none.';
  const shown = all.length > 12 ? [...all.slice(0, 12), `${all.length - 12} more`] : all;
  return `There ${all.length === 1 ? 'is only' : 'are'} ${listOf(shown)}.`;
}
