/** The enums of a source's files, by the names that tests know them by. */
import type { CSource } from '../../compile/c-source.js';
import { debugTypesOf } from '../../compile/ir/debug-types.js';
import { enumsIn } from '../../compile/ir/listing.js';
import { typesIn } from '../../compile/ir/types.js';
import type { IntegerType } from '../../object/ctype.js';
import { enumsOf } from '../../object/declarations.js';
import { withErrorContext } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { listOf } from '../../support/names.js';
import { noSuch } from '../common/strict-record.js';
import { byNameInTests } from './namesakes.js';
import type { Definition } from './namesakes.js';
import type { Source } from './source.js';

type Enumerators = ReadonlyMap<string, bigint>;

export interface Enums {
  readonly named: ReadonlyMap<string, Definition<Enumerators>>;
  /** Why `named` does not have this name. */
  describeMissing(name: string): string;
}

/** A name may come twice: functions may each have an enum of their own, and a typedef may have another enum's tag. */
function enumsInC(c: CSource): (readonly [string, Enumerators])[] {
  const ir = c.ir().withAllTypes();
  const enums = enumsIn(ir);
  const nodes = new Map<string, string[]>();
  for (const { name, node } of typesIn(ir)) if (enums.has(name)) getOrCreate(nodes, name, () => []).push(node);
  return [...enums].flatMap(([name, values]) => {
    const all = nodes.get(name) ?? [];
    if (all.length < 2) return [[name, values] as const];
    return all.flatMap((node) => {
      const { enumerators } = debugTypesOf(ir).typeOf(node) as IntegerType;
      return enumerators ? [[name, enumerators] as const] : [];
    });
  });
}

const identify = (values: Enumerators): string =>
  [...values]
    .map(([name, value]) => `${name}=${value}`)
    .sort()
    .join();

export function enumsOfSource(source: Source): Enums {
  const all = source.files().flatMap(({ label: file, c, btf }) => {
    const own = c ? enumsInC(c) : btf ? withErrorContext(`Cannot read ${source.name}`, () => enumsOf(btf)) : [];
    return own.map(([name, value]) => ({ file, name, value }));
  });
  // One that is only declared, or whose values an old object has lost, contradicts no other.
  const filled = new Set(all.flatMap(({ name, value }) => (value.size > 0 ? name : [])));
  const named = byNameInTests(
    all.filter(({ name, value }) => value.size > 0 || !filled.has(name)),
    identify,
  );
  const describeMissing = (wanted: string): string => {
    if (!filled.has(wanted)) return noSuch(source.name, 'enum', wanted, named.keys());
    const choices = [...named].flatMap(([key, { name }]) => (name === wanted ? `enums['${key}']` : []));
    const way =
      choices.length > 0
        ? `Name the one that you mean: ${listOf(choices, 'or')}.`
        : 'Give the one that you mean a typedef of another name.';
    return `${source.name} has several enums named ${wanted}, which differ. ${way}`;
  };
  return { named, describeMissing };
}
