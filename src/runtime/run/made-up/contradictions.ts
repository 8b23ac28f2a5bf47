/** Refuses made-up input that no kernel would pass, since a program that is wrong in the same way would look right. */
import { kernelBtf } from '../../../kernel/kernel-btf.js';
import { prototypeOf } from '../../../object/ctype-from-btf.js';
import type { Prototype } from '../../../object/ctype-from-btf.js';
import { untyped } from '../../../object/ctype.js';
import type { Member, StructType } from '../../../object/ctype.js';
import { isBytes } from '../../../support/bytes.js';
import { isRecord } from '../../../values/value.js';
import { fail } from '../common/buffer.js';
import { kernelType, tracepointPrototype } from './kernel-types.js';

/** By a field of the program's own struct: why the kernel does not put that there. */
export type Faults = ReadonlyMap<Member, string>;

const CLASS_PROBE = '__bpf_trace_';
const signatureOf = (parameters: Prototype['parameters']): string => parameters.map(({ type }) => type.name).join();

/**
 * Events of one class share a struct, as sched_wakeup uses that of sched_wakeup_template. BTF does not say which class
 * an event has, so these are all of its subsystem's that take the same arguments.
 */
function classesOf(event: string): StructType[] {
  const [btf, parameters] = [kernelBtf(), tracepointPrototype(event)?.parameters];
  if (!btf || !parameters) return [];
  const prefix = `${CLASS_PROBE}${event.replace(/_.*/, '')}_`;
  return [...btf.named('func')].flatMap(([name, [id]]) =>
    name.startsWith(prefix) && signatureOf(prototypeOf(btf, id!).parameters.slice(1)) === signatureOf(parameters)
      ? (kernelType(`trace_event_raw_${name.slice(CLASS_PROBE.length)}`) ?? [])
      : [],
  );
}

const shortName = ({ name }: Member): string => name.replace(/^__(data|rel)_loc_/, '');

function faultsAgainst(own: StructType, actual: StructType): Faults {
  const faults = new Map<Member, string>();
  for (const member of own.members) {
    const other = actual.members.find((one) => shortName(one) === shortName(member));
    if (!other || member.bits || other.bits) continue;
    const [has, kernel] = [`${own.name} has ${member.name}`, `this kernel's ${actual.name}`];
    if (other.offset !== member.offset)
      faults.set(member, `${has} at byte ${member.offset}, and ${kernel} at ${other.offset}`);
    else if (other.type.size > 0 && member.type.size > other.type.size)
      faults.set(member, `${has} with ${member.type.size} bytes, and ${kernel} with ${other.type.size}`);
  }
  return faults;
}

/** Where the class is not certain, a field is wrong only if it fits none that has its name. */
export function tracepointFaults(own: StructType, event: string): Faults {
  const exact = kernelType(`trace_event_raw_${event}`);
  const candidates = (exact ? [exact] : classesOf(event)).map((type) => ({ type, faults: faultsAgainst(own, type) }));
  const fits = (member: Member): boolean =>
    candidates.some(
      ({ type, faults }) => !faults.has(member) && type.members.some((one) => shortName(one) === shortName(member)),
    );
  return new Map(candidates.flatMap(({ faults }) => [...faults]).filter(([member]) => !fits(member)));
}

/** In a system call's tracepoint: the call's number, and the first of its arguments or else its result. */
const [NUMBER, FIRST_SLOT] = [8, 16];
const EXIT_SIZE = FIRST_SLOT + 8;
const PADDING = /^_|_$|pad|unused|reserved|align|dummy|ignore|gap|fill|hole|skip|common/i;

/** A part has a name that no test gives, so it is at fault only where the program reads it. */
function partFrom(member: Member, start: number): Member {
  const { name, offset, type } = member;
  return offset >= start ? member : { name: `${name}[]`, offset: start, type: untyped(offset + type.size - start) };
}

export function syscallFaults(own: StructType, end: string): Faults {
  const faults = new Map<Member, string>();
  const rule = `the kernel gives each of a system call's values 8 bytes, from byte ${FIRST_SLOT} on`;
  // With PREEMPT_RT, some kernels have a longer header.
  if ((kernelType('trace_entry')?.size ?? NUMBER) !== NUMBER) return faults;
  let shifted: string | undefined;
  for (const member of own.members) {
    const { name, offset, type } = member;
    const isOffSlot = offset > NUMBER && offset % 8 !== 0 && !member.bits;
    let fault = shifted;
    if (isOffSlot || (end === 'exit' && name === 'ret' && offset !== FIRST_SLOT))
      fault = `${own.name} has ${name} at byte ${offset}, and ${rule}`;
    else if (type.kind === 'array' && type.length > 1 && type.element.size === 4 && offset >= FIRST_SLOT)
      fault = `${own.name} has ${name} with 4 bytes for each element, and ${rule}`;
    if (fault !== undefined) faults.set(member, fault);
    else if (end === 'exit' && offset + type.size > EXIT_SIZE)
      faults.set(
        partFrom(member, EXIT_SIZE),
        `${own.name} has ${name} up to byte ${offset + type.size}, and the record of a system call's exit ends with its result, at byte ${EXIT_SIZE}`,
      );
    // An argument that takes no slot of its own moves all later ones up.
    if (isOffSlot && !PADDING.test(name)) shifted ??= fault;
  }
  return faults;
}

function isSet(value: unknown): boolean {
  if (isBytes(value) || Array.isArray(value)) return [...value].some(isSet);
  return isRecord(value) ? Object.values(value).some(isSet) : Boolean(value);
}

/** A wrong field does no harm unless the test sets it, or the program loads from one of `offsetsRead`. */
export function checkFields(faults: Faults, ctx: Record<string, unknown>, offsetsRead: () => readonly number[]): void {
  for (const [member, fault] of faults) {
    const isRead = (at: number): boolean => at >= member.offset && at < member.offset + member.type.size;
    if (!isSet(ctx[member.name] ?? ctx[shortName(member)]) && !offsetsRead().some(isRead)) continue;
    fail(
      `${fault}. Attached here, the program would read other bytes than these. Mend the struct, or test on the kernel that it is written for.`,
    );
  }
}

/** In these, the kernel shifts the peer's port, in network order, to the upper half of its word. */
const SHIFTED_PORT = /^(bpf_sock_ops|sk_msg_md|__sk_buff)$/;

export function checkRemotePort(tag: string | undefined, ctx: Record<string, unknown>): void {
  const { remote_port: given } = ctx;
  if (!SHIFTED_PORT.test(tag ?? '') || (typeof given !== 'number' && typeof given !== 'bigint')) return;
  if (!Number.isInteger(Number(given)) || Number(given) % 2 ** 16 === 0) return;
  fail(
    `ctx.remote_port is 0x${given.toString(16)}, and the kernel keeps that port in the upper half of the word, in network order. ` +
      'Port 80 is 0x50000000, and a program reads it with bpf_ntohl().',
  );
}
