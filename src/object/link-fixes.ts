/**
 * Before version 1.5, libbpf's linker fails where two objects declare one kfunc: it asks for the size of each member of
 * `.ksyms`, and a function has none. So kfuncs are taken out of that list for the link, and put back afterwards.
 */
import { Linkage } from './btf-types.js';
import type { Btf } from './btf.js';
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
