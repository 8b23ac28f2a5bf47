/**
 * The pass that notes each map entry that a program looks up or changes, with its value beforehand. A run can then be
 * undone at the cost of what it touched, whatever the size of the map.
 *
 * Each call of the three helpers goes through a wrapper. The wrapper does not know its map, since one call may get many,
 * so it reads the id and the sizes from the kernel's `struct bpf_map`.
 */
import { Assembler, register } from '../object/assembler.js';
import type { Register } from '../object/assembler.js';
import { reachableFrom } from '../object/call-graph.js';
import { helperOf, inPlaceOf } from '../object/instruction.js';
import type { Instruction } from '../object/instruction.js';
import { addFunction, editable } from '../object/model.js';
import type { BpfFunction, BpfObject } from '../object/model.js';
import { getOrCreate } from '../support/memo.js';
import { CallSites } from './analysis/call-sites.js';
import { detailOf, originKindOf } from './analysis/flow.js';
import type { Origin } from './analysis/flow.js';
import { addGlobalFunction } from './global-function.js';
import { Helper } from './helpers/helpers.js';

export interface JournalOptions {
  /** An array map with one value of `JOURNAL_SIZE` bytes. */
  readonly fd: number;
  /** The maps to note. A map of maps stands for those that it holds. Calls that may get any map are noted too. */
  readonly maps: readonly string[];
  /** A larger value is left out of its record. */
  readonly largestValue: number;
  /** Offsets in `struct bpf_map`. */
  readonly fields: { readonly id: number; readonly keySize: number; readonly valueSize: number };
}

/** The start of the memory. `USED` counts the bytes of records and `WRITES` the updates and deletions. */
export const JournalHead = { USED: 0, WRITES: 8, MAP: 16, KEY: 24, VALUE: 32, IS_WRITE: 40, RECORDS: 48 } as const;
/** A record's fields have 32 bits. The value follows the key directly, and the whole is padded to 8 bytes. */
export const JournalRecord = { KEY_SIZE: 0, VALUE_SIZE: 4, CPU: 8, FLAGS: 12, MAP_ID: 16, KEY: 20 } as const;
export const JournalFlag = { WRITE: 1, FOUND: 2 } as const;

/** Once `USED` is past this, records have overwritten one another. */
export const JOURNAL_CAPACITY = 8 << 20;
export const MAX_JOURNAL_KEY = 512;
export const MAX_JOURNAL_VALUE = 1 << 16;
export const JOURNAL_SIZE = JournalHead.RECORDS + JOURNAL_CAPACITY + 32 + MAX_JOURNAL_KEY + MAX_JOURNAL_VALUE;

const RECORDER = 'ebpftest_note_entry';
const [MAP_UPDATE, MAP_DELETE, GET_CPU] = [2, 3, 8];
const ARGUMENT_COUNTS = new Map<number | undefined, number>([
  [Helper.MAP_LOOKUP, 2],
  [MAP_UPDATE, 4],
  [MAP_DELETE, 2],
]);

/** r6 is the memory, r7 the size of the key, r8 that of the value, and r9 where the record goes, less `RECORDS`. */
function recorderCode({ fd, largestValue, fields }: JournalOptions): Instruction[] {
  const code = new Assembler().valueAddress('r6', fd, 0);
  const at = (field: number): number => JournalHead.RECORDS + field;
  const copy = (to: number, size: number | Register, pointer: number, offset = 0): void => {
    code.op('r1', '=', 'r9').op('r1', '+=', at(to)).op('r2', '=', size);
    code.load('r3', 8, 'r6', pointer).op('r3', '+=', offset).callHelper(Helper.PROBE_READ_KERNEL);
  };
  const loadSize = (into: Register, field: number, max: number): void => {
    code.load(into, 4, 'r9', at(field)).unless(into, '<=', max, () => code.op(into, '=', 0));
  };

  code.load('r1', 8, 'r6', JournalHead.USED).op('r1', '&=', JOURNAL_CAPACITY - 8);
  code.op('r9', '=', 'r6').op('r9', '+=', 'r1');
  copy(JournalRecord.MAP_ID, 4, JournalHead.MAP, fields.id);
  copy(JournalRecord.KEY_SIZE, 4, JournalHead.MAP, fields.keySize);
  copy(JournalRecord.VALUE_SIZE, 4, JournalHead.MAP, fields.valueSize);
  code.callHelper(GET_CPU).store('r9', at(JournalRecord.CPU), 4, 'r0');
  loadSize('r7', JournalRecord.KEY_SIZE, MAX_JOURNAL_KEY);
  loadSize('r8', JournalRecord.VALUE_SIZE, largestValue);

  code.load('r1', 8, 'r6', JournalHead.IS_WRITE).load('r2', 8, 'r6', JournalHead.WRITES);
  code.op('r2', '+=', 'r1').store('r6', JournalHead.WRITES, 8, 'r2');
  code.load('r2', 8, 'r6', JournalHead.VALUE).op('r1', '|=', JournalFlag.FOUND);
  code.unless('r2', '!=', 0, () => code.op('r1', '&=', JournalFlag.WRITE).op('r8', '=', 0));
  code.store('r9', at(JournalRecord.FLAGS), 4, 'r1');
  code.store('r9', at(JournalRecord.KEY_SIZE), 4, 'r7').store('r9', at(JournalRecord.VALUE_SIZE), 4, 'r8');

  copy(JournalRecord.KEY, 'r7', JournalHead.KEY);
  code.op('r9', '+=', 'r7');
  copy(JournalRecord.KEY, 'r8', JournalHead.VALUE);
  code.load('r1', 8, 'r6', JournalHead.USED).op('r1', '+=', 'r7').op('r1', '+=', 'r8');
  code
    .op('r1', '+=', JournalRecord.KEY + 7)
    .op('r1', '&=', -8)
    .store('r6', JournalHead.USED, 8, 'r1');
  return code.op('r0', '=', 0).exit().instructions;
}

/** It needs no stack: the arguments wait in r6 to r9. A write looks the key up first, for the value that it replaces. */
function wrapperCode(helper: number, fd: number): Instruction[] {
  const code = new Assembler();
  const indices = Array.from({ length: ARGUMENT_COUNTS.get(helper)! }, (_, index) => index);
  const isWrite = helper !== Helper.MAP_LOOKUP;
  for (const index of indices) code.op(register(6 + index), '=', register(1 + index));
  code.callHelper(Helper.MAP_LOOKUP).valueAddress('r1', fd, 0);
  code.store('r1', JournalHead.MAP, 8, 'r6').store('r1', JournalHead.KEY, 8, 'r7');
  code.store('r1', JournalHead.VALUE, 8, 'r0').store('r1', JournalHead.IS_WRITE, 8, Number(isWrite));
  if (!isWrite) return code.op('r6', '=', 'r0').callFunction(RECORDER).op('r0', '=', 'r6').exit().instructions;
  code.callFunction(RECORDER);
  for (const index of indices) code.op(register(1 + index), '=', register(6 + index));
  return code.callHelper(helper).exit().instructions;
}

export function recordMapUse(object: BpfObject, programs: readonly BpfFunction[], options: JournalOptions): BpfObject {
  const sites = new CallSites(object);
  const result = editable(object);
  const note = 'the journal by which a run is undone';
  const mayBeNoted = (origin: Origin): boolean =>
    !['map', 'inner'].includes(originKindOf(origin)) || options.maps.includes(detailOf(origin));
  const wrappers = new Map<number, string>();
  const wrapperOf = (helper: number): string =>
    getOrCreate(wrappers, helper, () => {
      const instructions = wrapperCode(helper, options.fd);
      return addFunction(result, { name: `ebpftest_note_helper_${helper}`, note, instructions }).id;
    });

  const roots = programs.map(({ id }) => object.functions.get(id)!);
  for (const caller of reachableFrom(object, roots)) {
    const instructions = caller.instructions.flatMap((instruction, index) => {
      const helper = helperOf(instruction);
      if (!ARGUMENT_COUNTS.has(helper) || !sites.origins({ caller, index, instruction }, 0).some(mayBeNoted))
        return instruction;
      return inPlaceOf(instruction, new Assembler().callFunction(wrapperOf(helper!)).instructions);
    });
    result.functions.set(caller.id, { ...caller, instructions });
  }
  if (wrappers.size === 0) return object;
  addGlobalFunction(result, { name: RECORDER, note, instructions: recorderCode(options) });
  return result;
}
