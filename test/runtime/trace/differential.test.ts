/**
 * Generates C programs that save the operands of their own comparisons. The plain run is then the judge of what the
 * traced one does, the C of the trace's operands, and coverage of its lines.
 */
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { openSpec, skipIfIncapable } from '../../../src/index.js';
import { C_LEVELS } from '../../../src/runtime/trace/levels.js';
import { cFile, dnsQuery } from '../../support/bpf.js';
import { fuzzing, unlessRefused } from '../../support/fuzz.js';
import { clangs } from '../../support/objects.js';
import { counting } from '../../vitest/coverage/support.js';

skipIfIncapable();

// The verifier takes these programs in full, so the lower levels have to be asked for.
const forced = vi.hoisted(() => ({ levels: undefined as unknown }));
vi.mock('../../../src/runtime/trace/tracer.js', async (original) => {
  const { Tracer } = await original<any>();
  return {
    Tracer: class extends Tracer {
      constructor(plan) {
        super(plan, forced.levels);
      }
    },
  };
});

function loadAt(spec, level) {
  forced.levels = [level];
  try {
    return spec.load({ trace: true });
  } finally {
    forced.levels = undefined;
  }
}

const INTEGERS = ['__s8', '__u8', '__s16', '__u16', '__s32', '__u32', '__s64', '__u64'];
const STYLES = ['static __always_inline', 'static __noinline', 'static'];
const MOST_SAVED = 1024;

const { block } = fc.letrec<any>((tie) => ({
  block: fc.array(tie('statement'), { minLength: 1, maxLength: 3 }),
  statement: fc.oneof(
    { maxDepth: 2, depthIdentifier: 'statement' },
    fc.record({
      kind: fc.constantFrom('call', 'call', 'map', 'packet', 'choose', 'return', 'goto', 'leave'),
      salt: fc.integer({ min: 1, max: 40 }),
    }),
    fc.record({
      kind: fc.constant('if'),
      type: fc.constantFrom(...INTEGERS),
      operator: fc.constantFrom('==', '!=', '<', '<=', '>', '>='),
      form: fc.constantFrom('%', '!(%)', '__builtin_expect(!!(%), 0)'),
      salt: fc.integer({ min: 1, max: 40 }),
      bodies: fc.tuple(tie('block'), tie('block')),
    }),
    fc.record({
      kind: fc.constantFrom('for', 'switch'),
      salt: fc.nat(40),
      bodies: fc.tuple(tie('block'), tie('block')),
    }),
  ),
}));

const programs = fc.array(fc.record({ style: fc.constantFrom(...STYLES), body: block }), {
  minLength: 3,
  maxLength: 3,
});

/** One statement a line. A function calls only the one before it. */
function linesOf(statements, f: number, inLoop: boolean): string[] {
  return statements.flatMap(({ kind, salt, type, operator, form, bodies }) => {
    const inner = (index: number, looping = inLoop) => linesOf(bodies[index], f, looping);
    const sometimes = (statement: string) => [`if ((state >> ${salt}) % 4 == 0)`, statement];
    const lines = {
      call: () => (f > 0 ? [`state += f${f - 1}(skb);`, `state ^= f${f - 1}(skb);`] : []),
      map: () => [`__u32 key = state & 3;`, `bpf_map_update_elem(&table, &key, (void *)&state, BPF_NOEXIST);`],
      packet: () => [`__u8 byte = state;`, `bpf_skb_store_bytes(skb, ${salt}, &byte, 1, 0);`],
      choose: () => [`state += state & 8 && state & 16 ? count : ${salt};`],
      return: () => sometimes(`return ${salt};`),
      goto: () => sometimes('goto out;'),
      leave: () => (inLoop ? sometimes(salt % 2 ? 'break;' : 'continue;') : []),
      if: () => [
        `${type} left = state >> ${salt}, right = state & 32 ? left : state >> 3;`,
        'SAVE(__LINE__ + 1, left, right);',
        `if (${form.replace('%', `left ${operator} right`)}) {`,
        ...inner(0),
        '} else {',
        ...inner(1),
        '}',
      ],
      for: () => [`for (int i = 0; i < 2; i++) {`, ...inner(0, true), '}'],
      switch: () => [
        `switch ((state >> ${salt}) & 3) {`,
        'case 0:',
        ...inner(0),
        'case 1:',
        ...inner(1),
        'break;',
        '}',
      ],
    }[kind as string]!();
    return ['{', `state = state * 6364136223846793005 + ${salt};`, ...lines, '}'];
  });
}

const sourceOf = (functions) => `
struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 4); __type(key, __u32); __type(value, __u64); } table SEC(".maps");
struct { __u64 line, left, right; } saved[${MOST_SAVED}];
volatile __u32 count;
volatile __u64 state;
#define SAVE(...) saved[count++ & ${MOST_SAVED - 1}] = (typeof(saved[0])){ __VA_ARGS__ }
${functions
  .map(({ style, body }, f) =>
    [`${style} int f${f}(struct __sk_buff *skb) {`, ...linesOf(body, f, false), 'out:', 'return state;', '}'].join(
      '\n',
    ),
  )
  .join('\n')}
SEC("tc") int run(struct __sk_buff *skb) {
  state = skb->mark;
  count = 0;
  int sum = f0(skb);
  sum += f1(skb);
  return (sum + f2(skb)) & 7;
}`;

const MARKS = [1, 77, 0x12345678, 0xfedcba98];

function outcomeOf({ programs, maps, variables }, mark: number) {
  const result = programs.run.run({ data: dnsQuery(), ctx: { mark } });
  const saved = variables.saved.get().slice(0, variables.count.get());
  const table = [0, 1, 2, 3].map((key) => maps.table.get(key));
  return { trace: result.trace, effects: { retval: result.retval, data: result.data, table, saved } };
}

const LOWER_LEVELS = ['comparisons', 'lines', 'lines', 'calls', 'calls'];
const resultsOf = ({ calls }) => calls.map(({ name, result }) => [name, result]);
const outcomesOf = ({ conditions }) => conditions.map(({ line, outcome }) => [line, outcome]);

/** The first two of the lower levels still follow the C, and the others the object. */
function expectAlike(lower, full, index: number) {
  expect(lower.effects).toEqual(full.effects);
  expect([lower.trace.level, resultsOf(lower.trace)]).toEqual([LOWER_LEVELS[index], resultsOf(full.trace)]);
  if (index < 2) expect(lower.trace.lines).toEqual(full.trace.lines);
  if (index < 2) expect(outcomesOf(lower.trace)).toEqual(outcomesOf(full.trace));
}

test.each(clangs)(
  'the trace changes nothing at any level, and agrees with coverage and with the C, with %s',
  (clang) => {
    const { seed, numRuns } = fuzzing(2);
    fc.assert(
      fc.property(programs, (functions) => {
        const path = cFile(sourceOf(functions));
        const { spec, report, unmeasured } = counting(path, { clang });
        const uncounted = openSpec(path, { clang });
        using plain = unlessRefused(() => uncounted.load({ trace: false }));
        // A much larger one outgrows the reach of a jump, and rightly gets a lower level.
        fc.pre(plain !== undefined && plain.programs.run.stats.instructions < 5000);
        const lower = C_LEVELS.slice(1).map((level) => loadAt(uncounted, level));
        const traced = spec.load({ trace: true });
        const times: Record<number, number> = {};
        for (const mark of MARKS) {
          const { trace, effects } = outcomeOf(traced, mark);
          expect(effects).toEqual(outcomeOf(plain, mark).effects);
          expect(trace.level).toBe('values');
          lower.forEach((one, index) => expectAlike(outcomeOf(one, mark), { trace, effects }, index));
          expect(String(trace)).toMatch(/return \(sum \+ f2\(skb\)\) & 7;$/);
          const saving = new Set(effects.saved.map(({ line }) => Number(line)));
          const compared = trace.conditions.filter(({ line }) => saving.has(line));
          const widened = (value) => BigInt.asUintN(64, BigInt(value));
          expect(
            compared.map(({ line, left, right }) => ({
              line: BigInt(line),
              left: widened(left),
              right: widened(right),
            })),
          ).toEqual(effects.saved);
          for (const { line } of trace.lines) times[line] = (times[line] ?? 0) + 1;
        }
        [traced, ...lower].forEach((one) => one.close());
        expect(unmeasured).toEqual([]);
        expect(times).toEqual(Object.fromEntries(Object.entries(report().lines).filter(([, count]) => count > 0)));
      }),
      { seed: seed + clangs.indexOf(clang), numRuns, endOnFailure: true },
    );
  },
);
