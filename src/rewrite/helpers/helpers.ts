/** The kernel's helpers: their names, numbers and prototypes. */
import { cTypeOf } from '../../object/ctype-from-btf.js';
import type { Prototype } from '../../object/ctype-from-btf.js';
import type { Btf } from '../../object/btf.js';
import { CHAR, VOID, bigEndian, pointerTo, signed, unsigned } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import { lazy } from '../../support/memo.js';
import { HELPER_PROTOTYPES } from './prototypes.js';

/** The helpers that our own code calls or must recognise. */
export const Helper = {
  MAP_LOOKUP: 1,
  TRACE_PRINTK: 6,
  TAIL_CALL: 12,
  SKB_LOAD_BYTES: 26,
  PROBE_READ_KERNEL: 113,
  PROBE_READ_USER_STR: 114,
  PROBE_READ_KERNEL_STR: 115,
  TRACE_VPRINTK: 177,
  XDP_GET_BUFF_LEN: 188,
  XDP_LOAD_BYTES: 189,
} as const;

interface HelperText {
  name: string;
  result: string;
  parameters: string[];
}

const helpers = lazy(() =>
  HELPER_PROTOTYPES.map((text): HelperText => {
    const [, result, name, list] = /^(.*?)(\w+)\((.*)\)$/.exec(text)!;
    return { name: `bpf_${name}`, result: result!, parameters: list ? list.split(', ') : [] };
  }),
);

export const helperName = (number: number): string => helpers()[number - 1]?.name ?? `helper ${number}`;

export function helperNumber(name: string): number | undefined {
  return helpers().findIndex((helper) => helper.name === name) + 1 || undefined;
}

/** How many registers a helper is sure to read. */
export function helperArity(number: number): number {
  return helpers()[number - 1]?.parameters.filter((parameter) => parameter !== '...').length ?? 5;
}

/** The structs that a program fills or reads itself. The other structs of helpers are the kernel's own business. */
const PLAIN_STRUCTS =
  /^(bpf_(fib_lookup|sock_tuple|tunnel_key|redir_neigh|perf_event_value|pidns_info|xfrm_state)|btf_ptr|iphdr|ipv6hdr|tcphdr)$/;

function parseType(text: string, tables: () => (Btf | undefined)[]): CType {
  const [, constant, base, star] = /^(const )?(.*?) ?(\*)?$/.exec(text.trim())!;
  if (star) {
    const target = lazy(() => parseType(base!, tables));
    return { ...pointerTo(VOID, !!constant), name: text.trim(), target };
  }
  const [, family, bits] = /^__(u|s|be)(\d+)$/.exec(base!) ?? [];
  if (family) return { u: unsigned, s: signed, be: bigEndian }[family]!(Number(bits) / 8);
  const tag = base!.replace(/^struct /, '');
  for (const btf of PLAIN_STRUCTS.test(tag) ? tables() : []) {
    const id = btf?.find(tag, 'struct');
    if (id !== undefined) return cTypeOf(btf!, id);
  }
  const named: Record<string, CType> = {
    char: CHAR,
    int: signed(4),
    long: signed(8),
    'unsigned long': unsigned(8),
    __wsum: unsigned(4),
  };
  return { ...(named[base!] ?? VOID), name: base! };
}

/** Structs are looked for in each of `tables` in turn. */
export function helperPrototype(number: number, tables: () => (Btf | undefined)[]): Prototype {
  const { result, parameters } = helpers()[number - 1]!;
  return {
    result: parseType(result, tables),
    variadic: parameters.includes('...'),
    parameters: parameters.flatMap((parameter) => {
      const [, type, name] = /^(.*?)(\w+)$/.exec(parameter) ?? [];
      return name ? [{ name, type: parseType(type!, tables) }] : [];
    }),
  };
}

/** Without its structs. Missing for a helper that is newer than our list. */
export function prototypeOfHelper(number: number): Prototype | undefined {
  return helpers()[number - 1] && helperPrototype(number, () => []);
}
