/** The C name of what a program returned. */
import { getSystemErrorMap } from 'node:util';
import type { ProgramType } from '../../kernel/program-types.js';
import { TC, TCX, XDP } from '../verdicts.js';

/** By the type's name or the section's: the prefix of its verdicts' names, and their values. */
const VERDICTS: readonly (readonly [RegExp, string, Readonly<Record<string, number>>])[] = [
  [/^xdp/, 'XDP_', XDP],
  [/^tc tc(x|\/(in|e)gress)/, 'TCX_', TCX],
  [/^tc netkit/, 'NETKIT_', TCX],
  [/^(tc|action) /, 'TC_ACT_', TC],
  [/^sk_(lookup|msg|reuseport|skb(?! sk_skb\/stream_parser)) /, 'SK_', { DROP: 0, PASS: 1 }],
  [/^netfilter /, 'NF_', { DROP: 0, ACCEPT: 1 }],
  [/^(lwt_|flow_dissector)/, 'BPF_', { OK: 0, DROP: 2, REDIRECT: 7, LWT_REROUTE: 128, FLOW_DISSECTOR_CONTINUE: 129 }],
];

/** Such as `XDP_PASS`. Missing where the number has no name. */
export function verdictName(type: ProgramType, section: string, retval: number): string | undefined {
  const [, prefix, values = {}] = VERDICTS.find(([pattern]) => pattern.test(`${type.name} ${section}`)) ?? [];
  const name = Object.keys(values).find((key) => values[key] === (retval | 0));
  if (name) return prefix + name;
  if (type.name.startsWith('cgroup_') && (retval === 0 || retval === 1))
    return `${retval} (${retval ? 'allow' : 'deny'})`;
  const errno = retval < 0 && !prefix ? getSystemErrorMap().get(retval)?.[0] : undefined;
  return errno && `-${errno}`;
}
