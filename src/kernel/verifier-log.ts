/** Finds in the log of a refused program what the verifier objects to. */

export interface VerifierMessage {
  /** The verifier's own words. Empty if it had none. */
  text: string;
  /** The instruction that it had reached. */
  instruction: number | undefined;
}

const INSTRUCTION = /^(\d{1,9}): \([0-9a-f]{2}\) /;

/** Lines of the trace and of the closing statistics. */
const ROUTINE =
  /^(\d+: |from \d+ to \d+|; |processed \d+ insns|verification time|stack depth|subprog \d+ \(.* insns_self |mark_precise|last_idx|regs=|parent | R\d+|$)/;

const EXPLANATION = '\nVerification failed: ';
const STATISTICS = /^(verification time|stack depth|processed \d+ insns)/m;

/**
 * From 7.3 on, the kernel follows its complaint with a long explanation for people, which quotes the C and other
 * instructions. This gives the log as older kernels have it, which is the form that we read.
 */
export function withoutExplanation(log: string): string {
  const start = log.lastIndexOf(EXPLANATION);
  if (start < 0) return log;
  const rest = log.slice(start);
  const before = log.slice(0, start).trimEnd();
  const hasComplaint = verifierMessageIn(before).text !== '';
  const headline = hasComplaint ? '' : `${rest.slice(EXPLANATION.length).split('\n', 1)[0]}\n`;
  return `${before}\n${headline}${rest.slice(STATISTICS.exec(rest)?.index ?? rest.length)}`;
}

export function verifierMessageIn(log: string): VerifierMessage {
  const tail = log.slice(-20_000).trimEnd().split('\n');
  const last = tail.findLastIndex((line) => INSTRUCTION.test(line));
  const said = tail
    .slice(last + 1)
    .filter((line) => !ROUTINE.test(line))
    .slice(-6);
  const text = said.join('\n');
  const named = /\binsn (\d{1,9})\b/.exec(text)?.[1];
  const number = last < 0 ? named : INSTRUCTION.exec(tail[last]!)![1];
  return { text, instruction: number === undefined ? undefined : Number(number) };
}
