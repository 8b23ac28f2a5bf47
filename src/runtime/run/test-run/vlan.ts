/**
 * VLAN tags at tc. On a device the outer tag travels in the skb's fields, which the kernel's test-run neither sets nor
 * gives back. So a program of ours is run instead: it sets the tag, makes a tail call to the user's program from a
 * function, and reads the tag when that function returns. The user's program is not changed.
 */
import { SK_BUFF } from '../../../kernel/contexts.js';
import { loadObject, programOptionsFor } from '../../../kernel/load.js';
import { MapAccess } from '../../../kernel/map-access.js';
import { SharedMemory } from '../../../kernel/memory.js';
import { perThread } from '../../../kernel/per-thread.js';
import type { ProgramType } from '../../../kernel/program-types.js';
import { isTimed, timeThrough } from '../../../kernel/test-run.js';
import { Assembler } from '../../../object/assembler.js';
import { Btf } from '../../../object/btf.js';
import { structOf, unsigned } from '../../../object/ctype.js';
import { Code, helperOf } from '../../../object/instruction.js';
import { addFunction } from '../../../object/model.js';
import type { BpfObject } from '../../../object/model.js';
import { writeObject } from '../../../object/write.js';
import { Helper, helperNumber } from '../../../rewrite/helpers/helpers.js';
import { concat, viewOf } from '../../../support/bytes.js';
import { getOrCreate } from '../../../support/memo.js';
import { markAsPacket } from '../../../support/packet-mark.js';
import { encode } from '../../../values/encode.js';
import { isRecord } from '../../../values/value.js';
import { fail } from '../common/buffer.js';
import type { RunInput, RunResult, RunnableProgram, Runner } from '../common/types.js';
import { framedSkb } from './skb.js';

export const VLAN_FIELDS = structOf('__sk_buff', 4, { vlan_tci: [0, unsigned(2)], vlan_proto: [2, unsigned(2)] });

/** The words of the shared memory. The tag is as the skb's fields hold it, before the run and after. */
const Word = { PRESENT: 0, TCI: 4, PROTO: 8, TO_PUSH: 12, FAILED: 16, SLOT: 20 } as const;
const MEMORY_SIZE = 24;
const PROTOCOLS = [0x8100, 0x88a8];
const ADDRESSES = 12;
const [PROGRAM_ARRAY, MAP_FD] = [3, 1];
const SLOT = new Uint8Array(4);
/** A tail call must not change the attach type: none, or the ingress or egress of tcx, or an end of netkit. */
const ATTACH_TYPES = [0, 46, 47, 54, 55];

interface Wrapper {
  readonly fd: number;
  readonly programs: MapAccess;
}

const shared = perThread('vlan', () => ({
  memory: SharedMemory.create(MEMORY_SIZE),
  wrappers: new Map<string, Wrapper>(),
}));

const offsetOf = (field: string): number => SK_BUFF.members.find(({ name }) => name === field)!.offset;

function wrapperObject(memory: number, programs: number): BpfObject {
  const object: BpfObject = { functions: new Map(), sections: [], symbols: [], pointers: [], btf: Btf.empty() };
  const main = new Assembler().op('r6', '=', 'r1').valueAddress('r7', memory, 0).load('r2', 4, 'r7', Word.TO_PUSH);
  main.unless('r2', '==', 0, () => {
    main
      .op('r2', '-=', 1)
      .store('r7', Word.TO_PUSH, 4, 'r2')
      .load('r2', 4, 'r7', Word.PROTO)
      .load('r3', 4, 'r7', Word.TCI);
    main.callHelper(helperNumber('bpf_skb_vlan_push')!).store('r7', Word.FAILED, 4, 'r0');
  });
  main.op('r1', '=', 'r6').callFunction('enter');
  for (const [field, word] of Object.entries({
    vlan_present: Word.PRESENT,
    vlan_tci: Word.TCI,
    vlan_proto: Word.PROTO,
  }))
    main.load('r1', 4, 'r6', offsetOf(field)).store('r7', word, 4, 'r1');
  // With a slot that the verifier knew, the kernel would patch code at each change of the array, which takes milliseconds.
  const enter = new Assembler().valueAddress('r6', memory, 0).load('r3', 4, 'r6', Word.SLOT);
  enter.emit({ code: Code.LOAD_64, dst: 2, src: MAP_FD, imm: programs, high: 0 }).callHelper(Helper.TAIL_CALL);
  enter.store('r6', Word.FAILED, 4, 1).op('r0', '=', 0);
  addFunction(object, { name: 'enter', note: 'the call of the program', instructions: enter.exit().instructions });
  addFunction(object, { name: 'vlan', section: 'vlan', note: 'the VLAN tag', instructions: main.exit().instructions });
  return object;
}

function loadWrapper(type: ProgramType): Wrapper {
  const shape = { type: PROGRAM_ARRAY, keySize: 4, valueSize: 4, maxEntries: 1, flags: 0 };
  const programs = MapAccess.create('vlan', shape);
  try {
    const bytes = writeObject(wrapperObject(shared().memory.fd, programs.info.fd));
    const outcome = loadObject({ bytes, name: 'vlan', programs: [programOptionsFor('vlan', type, true)], maps: [] });
    if (outcome.ok) return { fd: outcome.programs.get('vlan')!, programs };
    fail(`a VLAN tag takes a kernel whose JIT allows a tail call in a function, and this one says: ${outcome.cause}.`);
  } catch (error) {
    programs.close();
    throw error;
  }
}

/** The wrapper whose array now holds the program. */
function wrapperHolding(fd: number, type: ProgramType): Wrapper {
  const value = new Uint8Array(Int32Array.of(fd).buffer);
  for (const attachType of ATTACH_TYPES) {
    const wrapper = getOrCreate(shared().wrappers, `${type.name} ${attachType}`, () =>
      loadWrapper({ ...type, attachType }),
    );
    if (wrapper.programs.update(SLOT, value) === 0) return wrapper;
  }
  return fail('the kernel allows no tail call to it, which ebpftest needs to set and read a VLAN tag.');
}

/** `times` is how many skbs get it. A repeat goes on with the same skb, and each timed run has a new one. */
function putTag(words: DataView, fields: object, times: number): void {
  const given = viewOf(encode(VLAN_FIELDS, fields, 'ctx'));
  // The program reads it in network order. No protocol is another's reverse, so a test may give either order.
  const orders = [given.getUint16(2, true), given.getUint16(2)];
  const protocol = orders[0] === 0 ? PROTOCOLS[0] : PROTOCOLS.find((one) => orders.includes(one));
  if (protocol === undefined) fail('ctx.vlan_proto must be 0x8100 (802.1Q, the default) or 0x88a8 (802.1ad).');
  words.setUint32(Word.TO_PUSH, times, true);
  words.setUint16(Word.TCI, given.getUint16(0, true), true);
  words.setUint16(Word.PROTO, protocol);
}

function withTagOnWire(frame: Uint8Array, words: DataView): Uint8Array {
  const tag = viewOf(new Uint8Array(4));
  tag.setUint16(0, words.getUint16(Word.PROTO));
  tag.setUint16(2, words.getUint16(Word.TCI, true));
  return markAsPacket(concat([frame.subarray(0, ADDRESSES), new Uint8Array(tag.buffer), frame.subarray(ADDRESSES)]));
}

const namesTag = (ctx: unknown): boolean =>
  isRecord(ctx) && (Object.hasOwn(ctx, 'vlan_tci') || Object.hasOwn(ctx, 'vlan_proto'));

function runTagged(fd: number, type: ProgramType, input: RunInput): RunResult {
  const bytes = new Uint8Array(MEMORY_SIZE);
  const words = viewOf(bytes);
  let { ctx } = input;
  if (namesTag(ctx)) {
    const { vlan_tci, vlan_proto, ...others } = ctx as Record<string, never>;
    if (vlan_tci !== undefined || vlan_proto !== undefined)
      putTag(words, { vlan_tci, vlan_proto }, isTimed(fd) ? 2 ** 32 - 1 : 1);
    ctx = others;
  }
  const { memory } = shared();
  const wrapper = wrapperHolding(fd, type);
  try {
    if (isTimed(fd)) timeThrough(wrapper.fd);
    memory.write(0, bytes);
    const outcome = framedSkb(wrapper.fd, { ...input, ctx });
    memory.read(0, bytes);
    if (words.getUint32(Word.FAILED, true) !== 0) fail('the kernel did not set its VLAN tag.');
    if (words.getUint32(Word.PRESENT, true) !== 0) outcome.data = withTagOnWire(outcome.data, words);
    return outcome;
  } finally {
    // The array would keep the program and its maps in the kernel after its collection is closed.
    wrapper.programs.delete(SLOT);
  }
}

const CHANGE_TAGS = ['bpf_skb_vlan_push', 'bpf_skb_vlan_pop'];

/** It never goes back, since a program array keeps a program after its collection is closed. */
let tagChangerWasLoaded = false;

/** To be told what each collection with a tc program calls: a tail call from any other may lead to its programs. */
export function noteLoadedCalls(names: ReadonlySet<string>): void {
  tagChangerWasLoaded ||= CHANGE_TAGS.some((helper) => names.has(helper));
}

/** Runs that cannot involve a tag go straight to the program. Popping one of two tags moves the other to the fields. */
export function trafficControl(program: RunnableProgram, type: ProgramType): Runner {
  const changesTags = CHANGE_TAGS.some((helper) => program.calls(helper));
  const handsOn = program.functions().some((fn) => fn.instructions.some((one) => helperOf(one) === Helper.TAIL_CALL));
  const mayChangeTags = (fd: number): boolean => (changesTags || (handsOn && tagChangerWasLoaded)) && !isTimed(fd);
  return (fd, input) => (mayChangeTags(fd) || namesTag(input.ctx) ? runTagged(fd, type, input) : framedSkb(fd, input));
}
