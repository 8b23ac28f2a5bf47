/** Code that appends to the log. It uses r0 to r5 and no stack, and hardly branches, so it costs the verifier little. */
import type { Assembler, Register } from '../../object/assembler.js';
import { forEachLeaf } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import type { AccessSize } from '../../object/instruction.js';
import { alignUp } from '../../support/bytes.js';
import { EbpftestError } from '../../support/errors.js';
import { castToArena } from './arena.js';
import type { Capture, FollowedMember } from './capture.js';
import { Helper } from '../helpers/helpers.js';
import { LOG_USED, MAX_BLOB, MAX_STRING, PLACE, RecordKind, logLimit, offsetMask } from './mock-memory.js';
import type { MockMemoryMap } from './mock-memory.js';

/** Emits the code that puts one of the call's values in a register. */
export type Fetch = (into: Register) => void;

/** Offsets from the address that `#open` gives, which is a word before the end of the log. */
const [FIRST_HALF, SECOND_HALF, BODY] = [8, 12, 16];

/** The offsets of `data` and `data_end`. */
export const PACKET_POINTERS: Record<string, [number, number]> = { __sk_buff: [76, 80], xdp_md: [0, 4] };

/** The most bytes that are copied by a load for each field. */
const MOST_LOADED = 4096;

/** No program may load from these. */
const KERNEL_FIELDS = /^bpf_((res_)?spin_lock|timer|wq|task_work|refcount|list_(head|node)|rb_(root|node))$/;

function withoutKernelFields(type: CType): CType {
  if (type.kind === 'array') return { ...type, element: withoutKernelFields(type.element) };
  if (type.kind !== 'struct') return type;
  const members = KERNEL_FIELDS.test(type.tag) ? [] : type.members;
  return { ...type, members: members.map((member) => ({ ...member, type: withoutKernelFields(member.type) })) };
}

export class LogWriter {
  readonly #code: Assembler;
  readonly #mockMemory: MockMemoryMap;
  readonly #underLock: boolean;

  /** `underLock`, where the verifier allows no helper, it reads what a pointer points to with plain loads. */
  constructor(code: Assembler, mockMemory: MockMemoryMap, underLock = false) {
    this.#underLock = underLock;
    this.#code = code;
    this.#mockMemory = mockMemory;
  }

  /** Starts a record. r5 survives this. `place` is the number of the call's place in the C, or says that the caller noted it. */
  record(variant: number, kind: number, values: readonly Fetch[], place: number | 'noted' = 0): void {
    const code = this.#open('r1', 'r2').store('r1', FIRST_HALF, 4, variant);
    if (place === 'noted')
      code
        .valueAddress('r2', this.#mockMemory.fd, PLACE)
        .load('r2', 4, 'r2', 0)
        .op('r2', '<<=', 8)
        .op('r2', '|=', kind);
    code.store('r1', SECOND_HALF, 4, place === 'noted' ? 'r2' : (place << 8) | kind);
    values.forEach((fetch, index) => {
      fetch('r2');
      code.store('r1', BODY + index * 8, 8, 'r2');
    });
    this.#commit(8 + values.length * 8);
  }

  /** Appends what a value points to, if anything. `sizeOf` fetches another of the call's values. Where `pointer` gives a mere number, `typed` gives the pointer as the verifier knows it. */
  blobs(capture: Capture, pointer: Fetch, sizeOf: (parameter: number) => Fetch, typed = pointer): void {
    switch (capture.as) {
      case 'copy':
      case 'pointee': {
        const inArena = capture.as === 'pointee' && !!capture.inArena;
        if ((this.#underLock || inArena) && capture.type.size <= MOST_LOADED)
          this.#loaded(pointer, capture.type, inArena);
        else this.#memory(pointer, (into) => this.#code.op(into, '=', capture.type.size));
        return capture.followed?.forEach((member) => this.#member(member, pointer, sizeOf, typed));
      }
      case 'buffer':
        return this.#memory(pointer, sizeOf(capture.size));
      case 'string':
        return this.#string(pointer);
      case 'context':
        pointer('r5');
        this.#code.unless('r5', '==', 0, () => this.#context(capture, pointer));
    }
  }

  /** Appends a copy of some memory that is no part of any call, and leaves its address in r0. */
  allocate(variant: number, source: Fetch, size: number): void {
    if (size > MAX_BLOB)
      throw new EbpftestError('ERR_LIMIT', `A stub hands out at most ${MAX_BLOB} bytes, not ${size}.`);
    this.record(variant, RecordKind.OUT_POINTEE, []);
    this.#memory(source, (into) => this.#code.op(into, '=', size));
    this.#open('r0', 'r1').op('r0', '+=', FIRST_HALF - alignUp(size, 8));
  }

  #open(into: Register, spare: Register): Assembler {
    const { fd, logSize } = this.#mockMemory;
    return this.#code
      .valueAddress(into, fd, LOG_USED)
      .load(spare, 8, into, 0)
      .op(spare, '&=', offsetMask(logSize))
      .op(into, '+=', spare);
  }

  /** Adds to the count of used bytes, up to its limit. */
  #commit(size: number | 'r0'): void {
    const { fd, logSize } = this.#mockMemory;
    const code = this.#code.valueAddress('r1', fd, LOG_USED).load('r2', 8, 'r1', 0).op('r2', '+=', size);
    code
      .op('r3', '=', logLimit(logSize))
      .op('r3', '-=', 'r2')
      .op('r4', '=', 'r3')
      .op('r4', 's>>=', 63)
      .op('r3', '&=', 'r4');
    code.op('r2', '+=', 'r3').store('r1', 0, 8, 'r2');
  }

  /** Leaves the blob's bytes in `body`, and its length, which is in `length`, bounded. */
  #startBlob(body: Register, length: Register): void {
    this.#open(body, 'r0').op(length, '&=', MAX_BLOB).store(body, FIRST_HALF, 4, length).op(body, '+=', BODY);
  }

  /** Takes the status from r0. */
  #endBlob(): void {
    this.#open('r1', 'r2')
      .store('r1', SECOND_HALF, 4, 'r0')
      .load('r0', 4, 'r1', FIRST_HALF)
      .op('r0', '+=', 15)
      .op('r0', '&=', -8);
    this.#commit('r0');
  }

  #member(
    { offset, capture }: FollowedMember,
    holder: Fetch,
    sizeOf: (parameter: number) => Fetch,
    typedHolder: Fetch,
  ): void {
    const code = this.#code;
    // The free end of the log serves to read the pointer into, whatever the verifier knows of its struct.
    const probed: Fetch = (into) => {
      holder('r3');
      this.#open('r1', 'r2').op('r1', '+=', BODY).op('r2', '=', 8).op('r3', '+=', offset);
      code.callHelper(Helper.PROBE_READ_KERNEL);
      this.#open('r1', 'r2').load(into, 8, 'r1', BODY);
    };
    // A context can be read only through a pointer that the verifier has followed all the way.
    const typed: Fetch = (into) => (typedHolder(into), code.load(into, 8, into, offset));
    const pointer = capture.as === 'context' ? typed : probed;
    pointer('r5');
    this.record(0, RecordKind.MEMBER, [(into) => code.op(into, '=', 'r5')]);
    this.blobs(capture, pointer, sizeOf, typed);
  }

  /** This helper takes any kind of pointer, checked or not, and null too. */
  #memory(pointer: Fetch, length: Fetch): void {
    pointer('r3');
    length('r2');
    this.#startBlob('r1', 'r2');
    this.#code.callHelper(Helper.PROBE_READ_KERNEL);
    this.#endBlob();
  }

  /** The verifier must know the pointer to be null, or good for the whole type. */
  #loaded(pointer: Fetch, type: CType, inArena: boolean): void {
    pointer('r3');
    const code = this.#open('r1', 'r2').store('r1', FIRST_HALF, 4, type.size).store('r1', SECOND_HALF, 4, 0);
    for (let offset = 0; offset < type.size; offset += 8) code.store('r1', BODY + offset, 8, 0);
    code.unless('r3', '==', 0, () => {
      if (inArena) castToArena(code);
      forEachLeaf(withoutKernelFields(type), ({ offset, type: { size }, bits }) => {
        const length = bits ? Math.ceil((bits.start + bits.width) / 8) : size;
        const step = ([8, 4, 2].find((one) => one === length && offset % one === 0) ?? 1) as AccessSize;
        for (let at = offset; at < offset + length; at += step)
          code.load('r2', step, 'r3', at).store('r1', BODY + at, step, 'r2');
      });
    });
    this.#commit(8 + alignUp(type.size, 8));
  }

  #string(pointer: Fetch): void {
    pointer('r3');
    const code = this.#open('r1', 'r2').op('r1', '+=', BODY).op('r2', '=', MAX_STRING);
    // The result is the length, or an error, which leaves a length of zero.
    code
      .callHelper(Helper.PROBE_READ_KERNEL_STR)
      .op('r3', '=', 'r0')
      .op('r3', 's>>=', 63)
      .op('r3', '^=', -1)
      .op('r3', '&=', 'r0');
    this.#open('r1', 'r2').store('r1', FIRST_HALF, 4, 'r3');
    this.#endBlob();
  }

  /** The context is in r5. */
  #context({ type, packet }: Capture & { as: 'context' }, pointer: Fetch): void {
    const code = this.#open('r1', 'r2').store('r1', FIRST_HALF, 4, type.size).store('r1', SECOND_HALF, 4, 0);
    forEachLeaf(type, ({ offset, type: { size } }) => {
      code.load('r2', size as AccessSize, 'r5', offset).store('r1', BODY + offset, size as AccessSize, 'r2');
    });
    this.#commit(8 + alignUp(type.size, 8));
    if (!packet) return;

    if (packet === 'linear') {
      const [data, end] = PACKET_POINTERS[type.tag]!;
      const length: Fetch = (into) => code.load(into, 4, 'r5', end).op(into, '-=', 'r3');
      return this.#memory((into) => code.load(into, 4, 'r5', data), length);
    }
    if (packet === 'skb') code.load('r4', 4, 'r5', 0);
    else code.op('r1', '=', 'r5').callHelper(Helper.XDP_GET_BUFF_LEN).op('r4', '=', 'r0');
    this.#startBlob('r3', 'r4');
    code.op('r0', '=', 0).unless('r4', '<', 1, () => {
      pointer('r1');
      code.op('r2', '=', 0).callHelper(packet === 'skb' ? Helper.SKB_LOAD_BYTES : Helper.XDP_LOAD_BYTES);
    });
    this.#endBlob();
  }
}
