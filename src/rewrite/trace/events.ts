/** Turns the trace's markers into code that logs events, and keeps the list of what each event is. */
import type { Register } from '../../object/assembler.js';
import { reachableFrom } from '../../object/call-graph.js';
import { Code, Pseudo, withPrologue } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import { MarkerKind, indexOfMarker, kindOfMarker, markerCode, markerId, unitOfMarker } from '../../object/marker.js';
import { GENERATED, editable } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { getOrCreate } from '../../support/memo.js';
import { CallSites } from '../analysis/call-sites.js';
import { Helper } from '../helpers/helpers.js';
import type { Expansion } from '../instrument/expand.js';
import { PACKET_POINTERS } from '../stubs/log-writer.js';
import { LOG_USED } from '../stubs/mock-memory.js';
import type { Copy, TracedCall } from './calls.js';
import { END, EVENT_NUMBERS, WAITING_WORDS, append, findEnd } from './log.js';
import type { CodeSite } from './mark-code.js';
import { mergeMarkers } from './merge.js';
import type { Merged } from './merge.js';

/** The words of a call are its arguments, and that of a return is its result. */
export type TraceEvent =
  | CodeSite
  /** Follows a call that may be given one of several maps. Its words are their addresses. */
  | { readonly kind: 'maps' }
  /** A marker from the IR, with its operands. */
  | { readonly kind: 'path'; readonly marker: number }
  /** Where the packet starts and ends from here on. */
  | { readonly kind: 'packet' }
  /** Comes before the return of its call. */
  | { readonly kind: 'copy'; readonly copy: Copy }
  /** A stub starts. Its word is the offset in the mocks' log at which the call is recorded. */
  | { readonly kind: 'stub' };

/** One of the events in a record. Each word is a constant, or an index in the record. Without any, it has the record's. */
export interface Logged {
  readonly event: TraceEvent;
  readonly words?: readonly (number | bigint)[];
}

export interface EventOptions {
  /** The trace's memory. */
  readonly fd: number;
  readonly mockMemoryFd: number | undefined;
  /** The number of the first kind of record. */
  readonly first: number;
  readonly sites: readonly CodeSite[];
  /** Whether to copy what the pointers of calls point to. */
  readonly copies: boolean;
  /** The programs to be loaded, each with the tag of its context if it can read a packet through that. */
  readonly programs: readonly { readonly id: string; readonly packetContext: string | undefined }[];
}

/** The helpers after which the packet may be somewhere else. */
const MOVES_PACKET =
  /^bpf_(skb_(vlan_p(ush|op)|store_bytes|change_(proto|head|tail)|adjust_room|pull_data)|l[34]_csum_replace|clone_redirect|xdp_adjust_\w+|lwt_(push_encap|seg6_\w+))$/;

const STUB = markerId(MarkerKind.CODE, 1, 0);
const GENERATED_PROGRAM = markerId(MarkerKind.CODE, 1, 1);
const DROPPED = markerId(MarkerKind.CODE, 1, 2);
/** In the place of a C file's number, for markers that stand for several. */
const MERGED = 2;

export class EventWriter {
  /** What each kind of record holds, by its number less `first`. */
  readonly records: (readonly Logged[])[] = [];
  /** The object to expand. */
  readonly object: BpfObject;
  readonly #options: EventOptions;
  /** For each function that is traced: the context through which it can read the packet. */
  readonly #packetContexts = new Map<string, string | undefined>();
  readonly #merged: (readonly Merged[])[] = [];
  /** For each call: where its pointers wait. */
  readonly #waiting = new Map<TracedCall, number>();

  constructor(object: BpfObject, options: EventOptions) {
    this.#options = options;
    this.object = editable(object);
    const reached = (id: string): BpfFunction[] => reachableFrom(object, [object.functions.get(id)!]);
    for (const { id: program, packetContext } of options.programs) {
      for (const { id } of reached(program)) {
        const agrees = !this.#packetContexts.has(id) || this.#packetContexts.get(id) === packetContext;
        this.#packetContexts.set(id, agrees ? packetContext : undefined);
      }
    }
    // A timer's callback runs at any time, and would write into the trace of whatever runs then.
    for (const { callback } of new CallSites(object).deferredCallbacks())
      for (const { id } of reached(callback)) this.#packetContexts.delete(id);
    for (const id of this.#packetContexts.keys()) this.#prepare(object.functions.get(id)!);
  }

  /** Writes the code of one of the trace's markers. */
  expand(expansion: Expansion): void {
    const { id, fn, operands } = expansion;
    if (!this.#packetContexts.has(fn.id) || id === DROPPED) return;
    if (unitOfMarker(id) === MERGED) {
      const merged = this.#merged[indexOfMarker(id)]!;
      return this.#log(
        expansion,
        merged.map((one) => ({ event: this.#eventOf(one.id), words: one.operands })),
        operands,
      );
    }
    if (id === GENERATED_PROGRAM) return this.#packet(expansion, 'r1');
    if (id === STUB) {
      const used = (into: Register): unknown =>
        expansion.code.valueAddress(into, this.#options.mockMemoryFd!, LOG_USED).load(into, 8, into, 0);
      return this.#log(expansion, [{ event: { kind: 'stub' } }], [used]);
    }
    const site = this.#options.sites[indexOfMarker(id)]!;
    if (site.kind === 'before') this.#beforeCall(expansion, site.call);
    else if (site.kind === 'after') this.#afterCall(expansion, site.call);
    else this.#packet(expansion, 'r1');
  }

  #eventOf(id: number): TraceEvent {
    return kindOfMarker(id) === MarkerKind.PATH
      ? { kind: 'path', marker: id }
      : this.#options.sites[indexOfMarker(id)]!;
  }

  #prepare(fn: BpfFunction): void {
    const merged = mergeMarkers(fn.instructions, {
      kindOf: (id) => {
        if (kindOfMarker(id) === MarkerKind.COUNTER) return 'foreign';
        return /^(before|after|context)$/.test(this.#eventOf(id).kind) ? 'other' : 'plain';
      },
      idOf: (all) => (all.length > 0 ? markerId(MarkerKind.CODE, MERGED, this.#merged.push(all) - 1) : DROPPED),
    });
    this.object.functions.set(fn.id, { ...fn, instructions: withPrologue(this.#prologueOf(fn), merged) });
  }

  /** Generated functions came after the passes that mark. */
  #prologueOf(fn: BpfFunction): Instruction[] {
    const { mockMemoryFd, programs } = this.#options;
    const file = fn.instructions[0]!.line?.file;
    const opensLog = ({ code, src, imm, high }: Instruction): boolean =>
      code === Code.LOAD_64 && src === Pseudo.MAP_VALUE && imm === mockMemoryFd && high === LOG_USED;
    const isCaller = programs.some(({ id }) => id === fn.id) && file && this.object.btf!.string(file) === GENERATED;
    if (isCaller) return markerCode(GENERATED_PROGRAM, [1]);
    return fn.instructions.some(opensLog) ? markerCode(STUB) : [];
  }

  #number(logged: readonly Logged[]): number {
    return (this.#options.first + this.records.push(logged) - 1) % EVENT_NUMBERS;
  }

  /** A word is in a register, or is put into one by a function. */
  #log(
    { code, borrow }: Expansion,
    logged: readonly Logged[],
    words: readonly (Register | ((into: Register) => unknown))[],
  ): void {
    borrow((base, spare) => {
      const start = append(code, this.#options.fd, base, spare, this.#number(logged), words.length);
      words.forEach((word, index) => {
        if (typeof word === 'function') word(spare);
        code.store(base, start + 8 * index, 8, typeof word === 'function' ? spare : word);
      });
    });
  }

  /** `context` is the register or the slot that holds the context. */
  #packet(expansion: Expansion, context: 'r1' | number): void {
    const { code, fn } = expansion;
    const offsets = PACKET_POINTERS[this.#packetContexts.get(fn.id) ?? ''];
    const field = (offset: number) => (into: Register) =>
      context === 'r1'
        ? code.load(into, 4, 'r1', offset)
        : code.load(into, 8, 'r10', context).load(into, 4, into, offset);
    if (offsets) this.#log(expansion, [{ event: { kind: 'packet' } }], offsets.map(field));
  }

  #copiesOf({ copies }: TracedCall): readonly Copy[] {
    return this.#options.copies ? copies : [];
  }

  /** The place in the trace's memory where an argument waits. A call in a callback must not overwrite it. */
  #waitingPlace(call: TracedCall, parameter: number): number {
    return 8 * ((5 * getOrCreate(this.#waiting, call, () => this.#waiting.size) + parameter) % WAITING_WORDS);
  }

  #movesPacket({ fn }: Expansion, { name, registers }: TracedCall): boolean {
    return MOVES_PACKET.test(name) && registers > 0 && this.#packetContexts.get(fn.id) !== undefined;
  }

  #beforeCall(expansion: Expansion, call: TracedCall): void {
    const { code, operands, borrow, slot } = expansion;
    const maps = call.variants.flatMap(({ guard }) =>
      guard ? (into: Register) => code.symbolAddress(into, guard) : [],
    );
    if (maps.length > 0) this.#log(expansion, [{ event: { kind: 'maps' } }], maps);
    if (this.#movesPacket(expansion, call)) code.store('r10', slot('kept'), 8, 'r1');
    const waiting = this.#copiesOf(call).flatMap(({ from, size }) => (from === 'result' ? [] : [from, size ?? from]));
    if (waiting.length === 0) return;
    borrow((base) => {
      code.valueAddress(base, this.#options.fd, 0);
      for (const index of new Set(waiting)) code.store(base, this.#waitingPlace(call, index), 8, operands[index]!);
    });
  }

  /** The call has just overwritten r1 to r5, so copies can use them. */
  #afterCall(expansion: Expansion, call: TracedCall): void {
    const { code, isLive, slot } = expansion;
    if (this.#movesPacket(expansion, call)) this.#packet(expansion, slot('kept'));
    const copies = this.#copiesOf(call);
    const keepsResult = copies.length > 0 && call.hasResult;
    const spare = (['r6', 'r7', 'r8', 'r9'] as const).find((name) => !isLive(name));
    const restore = (into: Register): unknown =>
      spare ? code.op(into, '=', spare) : code.load(into, 8, 'r10', slot('kept'));
    if (keepsResult && spare) code.op(spare, '=', 'r0');
    else if (keepsResult) code.store('r10', slot('kept'), 8, 'r0');
    for (const copy of copies) this.#copy(expansion, call, copy, restore);
    if (keepsResult) restore('r0');
  }

  /** These helpers take any kind of pointer, checked or not, and null too. */
  #copy({ code }: Expansion, call: TracedCall, copy: Copy, fetchResult: (into: Register) => unknown): void {
    const { fd } = this.#options;
    const { from, capacity, size, isString } = copy;
    const fetch = (into: Register, parameter: number): unknown =>
      code.valueAddress(into, fd, this.#waitingPlace(call, parameter)).load(into, 8, into, 0);
    const start = append(
      code,
      fd,
      'r1',
      'r2',
      this.#number([{ event: { kind: 'copy', copy } }]),
      Math.ceil(capacity / 8),
    );
    code.op('r1', '+=', start);
    if (size === undefined) code.op('r2', '=', capacity);
    else {
      fetch('r2', size);
      code.op('r2', '<<=', 32).op('r2', '>>=', 32);
      code.unless('r2', '<=', capacity, () => code.op('r2', '=', capacity));
    }
    if (from === 'result') fetchResult('r3');
    else fetch('r3', from);
    code.callHelper(isString ? Helper.PROBE_READ_KERNEL_STR : Helper.PROBE_READ_KERNEL);
    findEnd(code, fd, 'r1', 'r2');
    code.store('r1', END - 4, 4, 'r0');
  }
}
