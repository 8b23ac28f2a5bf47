/**
 * The pass that puts markers around each call of a helper or kfunc, and where there is no C, at each line record. It
 * runs before all other passes, while every instruction is still the user's.
 */
import type { Btf } from '../../object/btf.js';
import { Code, inPlaceOf, withPrologue } from '../../object/instruction.js';
import type { Instruction, LineRecord } from '../../object/instruction.js';
import { MarkerKind, markerCode, markerId } from '../../object/marker.js';
import { editable, isProgram, sourceNameOf } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { calledBy } from '../analysis/call-sites.js';
import type { AnalysedObject } from '../stubs/targets.js';
import { tracedCallAt } from './calls.js';
import type { TracedCall } from './calls.js';

/** A line as the object's BTF has it. `function` is the one that holds the instruction, whatever was inlined into it. */
export interface RecordedLine {
  readonly file: string;
  readonly line: number;
  readonly text: string;
  readonly function: string;
}

/** What one of these markers stands for. */
export type CodeSite =
  | { readonly kind: 'enter'; readonly function: string; readonly isProgram: boolean }
  | { readonly kind: 'line'; readonly at: RecordedLine }
  | { readonly kind: 'call' | 'return'; readonly call: TracedCall; readonly at: RecordedLine }
  /** These log nothing themselves. They are where more can be learnt: from a call's pointers, and from a context. */
  | { readonly kind: 'before' | 'after'; readonly call: TracedCall }
  | { readonly kind: 'context' };

export interface MarkOptions {
  readonly lines: boolean;
  readonly kernelBtf: () => Btf | undefined;
}

/** `sites` is by the index in a marker's number. */
export function markCode(subject: AnalysedObject, options: MarkOptions): { object: BpfObject; sites: CodeSite[] } {
  const object = editable(subject.object);
  const sites: CodeSite[] = [];
  const marker = (site: CodeSite, registers: number[] = []): Instruction[] =>
    markerCode(markerId(MarkerKind.CODE, 0, sites.push(site) - 1), registers);
  const lineOf = (fn: BpfFunction, record: LineRecord | undefined): RecordedLine => ({
    file: record ? object.btf!.string(record.file) : subject.name,
    line: record?.line ?? 0,
    text: record ? object.btf!.string(record.text) : '',
    function: sourceNameOf(fn),
  });

  for (const fn of subject.object.functions.values()) {
    // Line 0 marks code that clang merged from several lines.
    let record: LineRecord | undefined;
    const body = fn.instructions.flatMap((instruction, index) => {
      const previous = record;
      record = instruction.line ?? record;
      const startsLine = instruction.label || record?.line !== previous?.line || record?.file !== previous?.file;
      const before =
        options.lines && record?.line && startsLine ? marker({ kind: 'line', at: lineOf(fn, record) }) : [];
      const after: Instruction[] = [];
      if (instruction.code === Code.CALL && instruction.callee === undefined && calledBy(instruction) !== undefined) {
        const call = tracedCallAt(subject, { caller: fn, index, instruction }, options.kernelBtf);
        const at = lineOf(fn, record);
        const [args, result] = [[1, 2, 3, 4, 5].slice(0, call.registers), call.hasResult ? [0] : []];
        before.push(...marker({ kind: 'call', call, at }, args), ...marker({ kind: 'before', call }, args));
        after.push(...marker({ kind: 'after', call }, result), ...marker({ kind: 'return', call, at }, result));
      }
      if (before.length === 0) return instruction;
      return [...inPlaceOf(instruction, before), { ...instruction, label: undefined }, ...after];
    });
    const entry = { kind: 'enter', function: sourceNameOf(fn), isProgram: isProgram(fn) } as const;
    const prologue = entry.isProgram ? marker({ kind: 'context' }, [1]) : [];
    if (entry.isProgram || options.lines) prologue.push(...marker(entry));
    object.functions.set(fn.id, { ...fn, instructions: withPrologue(prologue, body) });
  }
  return { object, sites };
}
