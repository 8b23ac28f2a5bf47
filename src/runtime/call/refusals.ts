/** Why the verifier refuses a call, and what the test can do about that. */
import { verifierMessageIn } from '../../kernel/verifier-log.js';
import { forEachLeaf } from '../../object/ctype.js';
import { isBytes } from '../../support/bytes.js';
import { listOf } from '../../support/names.js';
import { isMadeUp } from '../run/made-up/made-up-type.js';
import type { CallArguments } from './arguments.js';
import type { Link } from './blocks.js';
import type { Callee } from './callee.js';
import type { PreparedCall } from './prepared-call.js';
import { SMALL, offStack } from './shape.js';
import type { Precision } from './shape.js';

const MOST_NAMED = 6;

const REFUSALS_MET: Partial<Record<Precision, RegExp>> = {
  numbers: /prohibited|math between|pointer be out of bounds|partial copy of pointer/,
  copies: /offset is outside of the packet|invalid access to packet/,
};

/** Whether a load with this precision could succeed, where an exact one has left this log. */
export const isWorthTrying = (precision: Precision, log: string): boolean =>
  REFUSALS_MET[precision]?.test(verifierMessageIn(log).text) ?? true;

function some(paths: readonly string[]): string {
  const rest = paths.length - MOST_NAMED;
  return listOf(rest > 0 ? [...paths.slice(0, MOST_NAMED), `${rest} more`] : paths);
}

const pathsOf = (args: CallArguments, fits: (link: Link) => boolean): string[] =>
  args.links.filter(fits).map(({ path }) => path);

/** The pointers that are null, those that the test left out included. */
function nullPointers({ types }: Callee, args: CallArguments): string[] {
  const omitted: string[] = [];
  for (const { path, type, links } of args.blocks.filter(({ type }) => !types.isKernels(type))) {
    forEachLeaf(type, (leaf) => {
      if (leaf.type.kind === 'pointer' && !links.has(leaf.offset)) omitted.push(`${path}.${leaf.name || 'value'}`);
    });
  }
  return [...new Set([...pathsOf(args, ({ target }) => target.is === 'null'), ...omitted])];
}

function lostPointer(callee: Callee, call: PreparedCall): string | undefined {
  const { args } = call;
  const [lost] = offStack(callee, args.blocks, call.area);
  const [nulls, numbers] = [nullPointers(callee, args), pathsOf(args, ({ target }) => target.is === 'number')];
  const causes = [
    nulls.length > 0 && `null was given for ${some(nulls)}`,
    numbers.length > 0 && `a bare address was given for ${some(numbers)}`,
  ].filter(Boolean);
  const advice = [
    causes.length > 0 &&
      `It uses as a pointer something that is none, and ${causes.join(', and ')}. Give the value to point to.`,
    lost &&
      `${lost.path.length > 80 ? `${lost.path.slice(0, 80)}...` : lost.path} does not fit on the stack, and only there does the verifier keep track of a pointer. Give fewer structs of pointers, or call a function that takes those pointers itself.`,
  ];
  return advice.filter(Boolean).join('\n') || undefined;
}

function misplaced(callee: Callee, args: CallArguments, what: string, example: string): string | undefined {
  const untyped = pathsOf(args, ({ pointer, target }) => pointer.type.target().size === 0 && target.is !== what);
  const paths = [...new Set([...untyped, ...nullPointers(callee, args)])];
  if (paths.length === 0) return undefined;
  return `It needs ${what === 'map' ? 'a map' : 'the context'} where it was given something else. Pass ${example} for ${paths.length > 1 ? 'one of ' : ''}${some(paths)}.`;
}

/** A function may hand its caller a reference to release, and a test is no caller that could. */
function keptReference(log: string): string | undefined {
  const at = /Unreleased reference id=\d+ alloc_insn=(\d+)/.exec(log.slice(-2000))?.[1];
  const acquirer = at && new RegExp(`^${at}: \\(85\\) call (\\w+)#`, 'm').exec(log)?.[1];
  return (
    acquirer &&
    `It returns with a reference from ${acquirer}() that nothing has released. If that is its caller's job, call the caller, ` +
      `or mock where the reference comes from: load({ mock: ['${acquirer}'] }).`
  );
}

/** `log` is the verifier's. */
export function adviceFor(callee: Callee, call: PreparedCall, log: string): string | undefined {
  const { args } = call;
  const message = verifierMessageIn(log).text;
  /** The helper or kfunc at which the verifier stopped. */
  const called = /\) call (\w+)#\d+\n(?![^]*\n\d+: \()/.exec(log.slice(-2000))?.[1];
  const mockIt =
    called === 'bpf_spin_lock'
      ? "Mock it and its release: load({ mock: ['bpf_spin_lock', 'bpf_spin_unlock'] })."
      : `Mock it: load({ mock: ['${called}'] }).`;
  if (/Unreleased reference/.test(message)) return keptReference(log);
  if (/CO-RE relocation/.test(message))
    return 'This kernel lacks that field or its struct. Test the function on one that has it, as with EBPFTEST_KERNEL=debian:6.12.';
  if (/expected=map_ptr/.test(message)) return misplaced(callee, args, 'map', 'a map, as maps.NAME,');
  if (/expected=ctx/.test(message)) return misplaced(callee, args, 'context', 'what run() takes, such as {},');
  if (/invalid mem access '(scalar|inv)'|type=(scalar|inv) expected=fp/.test(message)) return lostPointer(callee, call);
  if (/invalid access to packet/.test(message)) {
    return isBytes(args.packet)
      ? `It reads past the ${args.packet.length} bytes of its packet without a check. If its callers check for more, give that much.`
      : 'It reads the packet without a check. If its callers check, give a packet that is long enough, as { data }.';
  }
  if (/offset is outside of the packet/.test(message))
    return "On its own it is compiled so that the verifier loses track of its callers' check of the packet. Call its caller, or run its program.";
  if (/invalid (write to|read from|indirect access to|indirect read from) stack( R\d)? off=\d/.test(message))
    return 'It goes past the end of a struct that it was given. If its callers pass an array, give one that is long enough.';
  if (
    /outside of the allowed|invalid access to map value|unbounded|min value is negative|pointer be out of bounds/.test(
      message,
    )
  )
    return (
      "Either these arguments lead out of bounds, or the function counts on its callers' check of a value that the verifier cannot be told: " +
      `one in a map, or in an argument of over ${SMALL} bytes. In that case, call its caller.`
    );
  if (/combined stack size|call stack of/.test(message))
    return 'The call and the structs of pointers that it is given take more stack than is left. Call a function that it calls, or run its program.';
  if (/program is too large|jumps is too complex|infinite loop/.test(message))
    return 'On its own it takes the verifier too long, which its callers may prevent by what they have checked. Mock what it calls, or call its caller.';
  if (called && /unknown func|cannot use helper|not allowed/.test(message))
    return `It is called from a ${callee.type.name} program, which may not call ${called}(). ${mockIt}`;
  if (called && /_storage_(get|delete)$/.test(called) && isMadeUp(callee.type) && /expected=/.test(message))
    return `${called}() keeps its storage by the address of made-up memory, so give it a kernelStruct() and not a plain object. Or mock it: load({ mock: ['${called}'] }).`;
  if (called && /has to have BTF|has no valid|doesn't point to 'struct bpf_/.test(message))
    return `${called}() works only on a value that lies in a map, and an argument does not. ${mockIt}`;
  if (called && /expected=|must point to|expected (pointer|an? )|must be (a )?(referenced|trusted|rcu)/.test(message))
    return `${called}() needs an object of the kernel's own, which a test cannot make. ${mockIt}`;
  return undefined;
}
