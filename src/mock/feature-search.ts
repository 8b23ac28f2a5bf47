/** Finds stubs that can give a run's answers and that the verifier accepts. Each attempt is a load. */
import { outPointeeOf, pointersOf, withShape } from '../rewrite/stubs/features.js';
import type { StubFeatures } from '../rewrite/stubs/features.js';
import type { StubVariant } from '../rewrite/stubs/variant.js';
import { deliveredIn, encodedIn } from './answer-table.js';
import type { MockAnswers } from './answer-table.js';
import { shapeFor } from './encoded-answer.js';
import type { MockEnvironment, RefusedFeatures } from './environment.js';
import type { AnswerRange } from './mock.js';

type Features = Map<StubVariant, StubFeatures>;
type Reload = MockEnvironment['reload'];

const MOST_PACKET_STEPS = 40;

function withAnswers(start: StubFeatures, variant: StubVariant, ranges: readonly AnswerRange[]): StubFeatures {
  return ranges.reduce((features, range) => {
    const encoded = range.guess ? undefined : encodedIn(range, variant);
    const shape = encoded && shapeFor(encoded, features.exact);
    return shape ? withShape(features, shape) : features;
  }, start);
}

const lacksAnswers = (variant: StubVariant, ranges: readonly AnswerRange[]): boolean =>
  ranges.some((range) => !range.guess && !deliveredIn(range, variant) && encodedIn(range, variant));

/** How long a packet the verifier wants to see checked, if it refused a read at a fixed place in one. */
function packetBytesWanted({ log }: RefusedFeatures): number | undefined {
  const [, offset, size] = /invalid access to packet, off=(\d+) size=(\d+), R\d+\(id=0\b/.exec(log.slice(-1000)) ?? [];
  return offset === undefined ? undefined : Number(offset) + Number(size);
}

/** Loads these stubs, with checks of the packet's length in place of those that the real functions would have made. */
function reloadCheckingPacket(reload: Reload, features: Features): RefusedFeatures | undefined {
  const able = [...features].filter(([variant, { shapes }]) => variant.reaches.has('packet') && shapes.length > 0);
  let refused = reload(features);
  let length = 0;
  for (let step = 0; refused && able.length > 0 && step < MOST_PACKET_STEPS; step++) {
    const wanted = packetBytesWanted(refused) ?? 0;
    if (wanted <= length) return refused;
    length = wanted;
    for (const [variant, own] of able) features.set(variant, { ...own, packetBytes: own.shapes.map(() => length) });
    refused = reload(features);
  }
  const checks =
    length > 0 && !refused ? able.flatMap(([variant, own]) => own.shapes.map((_, i) => [variant, i] as const)) : [];
  // An answer of failure needs no check, and a test will want to give it for a packet that is too short.
  for (const [variant, index] of checks.length > 1 ? checks : []) {
    const own = features.get(variant)!;
    const without = { ...own, packetBytes: own.packetBytes!.with(index, 0) };
    if (!reload(new Map(features).set(variant, without))) features.set(variant, without);
  }
  return refused;
}

/** Reloads the programs if a stub cannot give one of these answers. Throws if the verifier accepts none that can. */
export function enableAnswers(all: readonly MockAnswers[], reload: Reload): void {
  const answered = all.flatMap(({ variants, ranges }) => variants.map((variant) => ({ variant, ranges })));
  const lacking = answered.filter(({ variant, ranges }) => lacksAnswers(variant, ranges));
  if (lacking.length === 0) return;
  const from = (which: typeof answered, start: (old: StubFeatures) => StubFeatures): Features =>
    new Map(which.map(({ variant, ranges }) => [variant, withAnswers(start(variant.features), variant, ranges)]));

  const grown = from(lacking, (old) => old);
  if (!reload(grown)) return;

  const setsOutPointer = lacking.some(({ variant }) =>
    variant.signature.parameters.some(({ capture }) => outPointeeOf(capture)),
  );
  const pointers = [...grown.values()].flatMap(pointersOf);
  const forms = [
    {},
    pointers.some((one) => one.to === 'packet' && one.isEnd) && { countsEnd: true },
    setsOutPointer && { alwaysSetsOutPointer: true },
    pointers.some((one) => one.to === 'value' && !one.replaces) && { replacesPointers: true },
  ];
  let first: RefusedFeatures | undefined;
  // The code that these answers lead to may be the first to show that another mock's placeholder will not do.
  for (const which of answered.length > lacking.length ? [lacking, answered] : [lacking]) {
    for (const form of forms) {
      if (!form) continue;
      const exact = from(which, ({ alwaysSetsOutPointer }) => ({
        shapes: [],
        exact: true,
        alwaysSetsOutPointer,
        ...form,
      }));
      const refused = reloadCheckingPacket(reload, exact);
      if (!refused) return;
      first ??= refused;
    }
  }
  throw first!.error();
}
