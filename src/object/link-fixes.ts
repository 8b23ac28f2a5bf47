/** Makes up for what libbpf's linker gets wrong or loses. */
import { Linkage } from './btf-types.js';
import type { Btf } from './btf.js';
import { editInstructions } from './data-sections.js';
import { Binding } from './elf.js';
import { editable } from './model.js';
import type { BpfObject } from './model.js';

const KSYMS = '.ksyms';

/** The ids of the functions and variables in the list. */
function membersOf(btf: Btf | undefined): number[] {
  const id = btf?.find(KSYMS, 'datasec');
  return id === undefined ? [] : btf!.typeOf(id, 'datasec').variables.map(({ type }) => type);
}

function withMembers(given: BpfObject, members: readonly number[]): BpfObject {
  const object = editable(given);
  const btf = object.btf!;
  const id = btf.find(KSYMS, 'datasec');
  const entries = members.flatMap((member) => [member, 0, 0]);
  if (id === undefined) btf.add('datasec', KSYMS, 0, members.length, entries);
  else if (members.length > 0) btf.replace(id, 'datasec', KSYMS, 0, members.length, entries);
  else btf.remove(id);
  return object;
}

export const kfuncsDeclaredBy = ({ btf }: BpfObject): string[] =>
  membersOf(btf).flatMap((id) => (btf!.type(id).kind === 'func' ? btf!.type(id).name : []));

/**
 * Before version 1.5, the linker fails where two objects declare one kfunc: it asks for the size of each member of
 * `.ksyms`, and a function has none. So kfuncs are taken out of that list for the link, and put back afterwards.
 */
export const withKfuncsUnlisted = (object: BpfObject): BpfObject =>
  withMembers(
    object,
    membersOf(object.btf).filter((id) => object.btf!.type(id).kind !== 'func'),
  );

/** A function that one of the linked objects defines is no kfunc, however it was declared. */
export function withKfuncsListed(object: BpfObject, names: Iterable<string>): BpfObject {
  const btf = object.btf!;
  const ids = [...names].flatMap(
    (name) =>
      btf
        .named('func')
        .get(name)
        ?.find((id) => btf.typeOf(id, 'func').linkage === Linkage.EXTERN) ?? [],
  );
  return withMembers(object, [...membersOf(btf), ...ids]);
}

/**
 * The linker calls a weak function or variable global once another file declares it. Clang saw a weak one, and so
 * assumed nothing about it, which is what the binding tells us.
 */
export function withWeakBindingsOf(inputs: readonly BpfObject[], linked: BpfObject): BpfObject {
  const defined = inputs.flatMap(({ functions, symbols }) => [
    ...functions.values(),
    ...symbols.filter(({ section }) => section),
  ]);
  const namesWith = (wanted: number): Set<string> =>
    new Set(defined.flatMap(({ name, binding }) => (binding === wanted ? name : [])));
  const [weak, strong] = [namesWith(Binding.WEAK), namesWith(Binding.GLOBAL)];
  const wasWeak = ({ name, binding }: { name: string; binding: number }): boolean =>
    binding === Binding.GLOBAL && weak.has(name) && !strong.has(name);
  const functions = [...linked.functions.values()].filter(wasWeak);
  const symbols = new Map(linked.symbols.filter(wasWeak).map((one) => [one, { ...one, binding: Binding.WEAK }]));
  if (functions.length + symbols.size === 0) return linked;

  const object = { ...linked, functions: new Map(linked.functions) };
  for (const fn of functions) object.functions.set(fn.id, { ...fn, binding: Binding.WEAK });
  editInstructions(object, (one) =>
    one.symbol && symbols.has(one.symbol) ? { ...one, symbol: symbols.get(one.symbol) } : undefined,
  );
  object.symbols = linked.symbols.map((one) => symbols.get(one) ?? one);
  object.pointers = linked.pointers.map((one) =>
    typeof one.target === 'string' ? one : { ...one, target: symbols.get(one.target) ?? one.target },
  );
  return object;
}
