/** The types that a declaration file gives to each program's `ctx`. */
import { forEachLeaf } from '../object/ctype.js';
import type { CType, Member, StructType } from '../object/ctype.js';
import { BUFFERS } from '../runtime/run/made-up/struct-context.js';
import { RUN_CONTEXTS } from '../runtime/run/test-run/by-type.js';
import { member, propertyName } from './type-writer.js';
import type { TypeWriter } from './type-writer.js';

/** Types whose context is made up, as the struct that the program's own parameter points to. */
const MADE_UP = /^(tracepoint|cgroup_(sock.*|sysctl|device)|sockops|sk_(msg|skb|reuseport))$/;
const DYNAMIC = /^__data_loc_/;

/** A pointer in it takes whatever it is to point to, and a tracepoint's string goes by its short name too. */
function madeUpContext(types: TypeWriter, { name, tag, members: all }: StructType): string {
  const buffer = BUFFERS[tag]?.isPacket ? BUFFERS[tag] : undefined;
  const members = all.filter(({ name }) => name !== buffer?.start && name !== buffer?.end);
  const isOpen = ({ name, type }: Member): boolean => {
    let pointers = DYNAMIC.test(name);
    forEachLeaf(type, (leaf) => (pointers ||= leaf.type.kind === 'pointer'));
    return pointers;
  };
  const open = members.filter(isOpen);
  const short = new Set(open.map((one) => one.name.replace(DYNAMIC, '')));
  for (const one of members) short.delete(one.name);
  const more = [
    ...open.map((one) => member(one.name, 'bpf.Untyped', one.type.name)),
    ...[...short].map((field) => `${propertyName(field)}?: string;`),
  ];
  const plain = members.filter((one) => !open.includes(one));
  return types.record(
    `${tag === '__sk_buff' ? 'sk_skb' : tag || name}_context`,
    `What run() takes and gives of ${name}`,
    plain,
    more,
  );
}

/**
 * The type arguments of a `Program`: what `ctx` takes and, where that differs, what it gives back. There are none where
 * the context is unknown.
 */
export function contextsOf(types: TypeWriter, programType: string | undefined, declared: CType | undefined): string[] {
  const known = RUN_CONTEXTS[programType ?? ''];
  if (known) {
    const [settable, returned] = known;
    // Declaration files have always called what tc gives back by this name.
    const name = returned?.tag === '__sk_buff' ? '__sk_buff_context' : returned?.tag;
    const what = returned ? 'takes' : 'takes and gives';
    return [
      types.record(
        `${settable.tag}_${returned ? 'input' : 'context'}`,
        `What run() ${what} of ${settable.name}`,
        settable.members,
      ),
      ...(returned ? [types.record(name!, `What run() gives of ${returned.name}`, returned.members)] : []),
    ];
  }
  if (declared?.kind !== 'struct' || declared.size === 0) return [];
  if (programType === 'syscall') return [types.read(declared)];
  const isIterator = programType === 'tracing' && declared.tag.startsWith('bpf_iter__');
  return isIterator || MADE_UP.test(programType ?? '') ? [madeUpContext(types, declared)] : [];
}
