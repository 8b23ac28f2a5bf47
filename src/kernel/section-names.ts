/** The names of sections that libbpf knows, to catch one that is a slip of the finger away from them. */
import { HOOKS } from './program-types.js';

const words = (text: string): string[] => text.trim().split(/\s+/);

/** These may go on with a slash and a target. */
const WITH_TARGET = words(`
  kprobe kretprobe uprobe uretprobe uprobe.s uretprobe.s kprobe.multi kretprobe.multi kprobe.session
  uprobe.multi uretprobe.multi uprobe.multi.s uretprobe.multi.s uprobe.session uprobe.session.s
  ksyscall kretsyscall usdt usdt.s tracepoint tp tracepoint.s tp.s
  raw_tracepoint raw_tp raw_tracepoint.w raw_tp.w raw_tracepoint.s raw_tp.s tp_btf tp_btf.s
  fentry fexit fmod_ret fsession fentry.s fexit.s fmod_ret.s fsession.s freplace
  fentry.multi fexit.multi fsession.multi fentry.multi.s fexit.multi.s fsession.multi.s
  lsm lsm.s lsm_cgroup iter iter.s struct_ops struct_ops.s`);

const WHOLE = [
  ...words(`
    socket sk_reuseport sk_reuseport/migrate tc tc/ingress tc/egress tcx/ingress tcx/egress classifier action
    netkit/primary netkit/peer syscall xdp xdp/devmap xdp/cpumap xdp.frags xdp.frags/devmap xdp.frags/cpumap
    perf_event lwt_in lwt_out lwt_xmit lwt_seg6local sockops sk_skb sk_skb/stream_parser sk_skb/stream_verdict
    sk_skb/verdict sk_msg lirc_mode2 flow_dissector cgroup_skb/ingress cgroup_skb/egress cgroup/skb cgroup/sock
    cgroup/sysctl cgroup/dev sk_lookup netfilter`),
  ...Object.values(HOOKS).flatMap((hooks) => Object.keys(hooks).map((hook) => `cgroup/${hook}`)),
];

/** Whether one character is missing, added or wrong, or two neighbours are swapped. */
function isOneSlip(given: string, known: string): boolean {
  let at = 0;
  while (at < given.length && given[at] === known[at]) at++;
  const [a, b] = [given.slice(at), known.slice(at)];
  const swapped = a[0] === b[1] && a[1] === b[0] && a.slice(2) === b.slice(2);
  return a.slice(1) === b || a === b.slice(1) || a.slice(1) === b.slice(1) || swapped;
}

/** The section that was probably meant, if this one is unknown and one slip away from it. */
export function misspeltSection(section: string): string | undefined {
  const name = section.replace(/^\?/, '');
  const [head = ''] = name.split('/', 1);
  // Older loaders told programs apart by a number, as in `socket1`.
  if (WITH_TARGET.includes(head) || WHOLE.includes(name) || WHOLE.includes(name.replace(/\d+$/, ''))) return undefined;
  const whole = WHOLE.find((known) => isOneSlip(name, known));
  // `tc/mine` names a type, and is no slip for `tp/mine`.
  if (whole !== undefined || WHOLE.some((known) => known.split('/', 1)[0] === head)) return whole;
  return WITH_TARGET.find((known) => isOneSlip(head, known))?.concat(name.slice(head.length));
}
