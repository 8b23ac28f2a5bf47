/** The empty functions that are called around a spied one. In the object, each call of them goes to a stub. */
import { returnTypeOf } from '../../ir/module.js';
import type { IrFunction, IrModule, IrParameter } from '../../ir/module.js';
import { STUB_CALL } from '../expose.js';
import type { StubNotes } from '../expose.js';
import type { FunctionPointers } from '../function-pointers.js';
import { allowingUnset, isPacked, isPointer, listOfParameters, numberedParameters } from '../pack.js';
import { packTypeOf, packing, returnsInMemory } from '../pack.js';

export type Hooks = NonNullable<StubNotes['hooks']>;

/**
 * A hook that records changes nothing that the program can see, so clang keeps what it knows across it. That it may
 * read anything is said by an empty statement before it, since clang 14 has no one attribute for both.
 */
const RECORDS = 'inaccessiblemem_or_argmemonly willreturn';
const READS_ALL = 'call void asm sideeffect "", ""() nounwind readonly';

/** Adds debug nodes to a module. */
export class DebugNodes {
  readonly lines: string[] = [];
  readonly #ir: IrModule;
  #next: number;

  constructor(ir: IrModule) {
    this.#ir = ir;
    this.#next = ir.lines.reduce(
      (next, line) => (line[0] === '!' ? Math.max(next, 1 + (parseInt(line.slice(1)) || 0)) : next),
      0,
    );
  }

  /** A function at the place of `like`, with its C prototype or with none. BTF is made from this. */
  subprogram(name: string, like: IrFunction, { typed = false, local = false }): string {
    const ir = this.#ir;
    const original = ir.debugNodeOf(like);
    const [file, line, unit, type] = ['file', 'line', 'unit', 'type'].map((field) => ir.field(original, field));
    const node = `!${this.#next++}`;
    const variables = typed ? ir.list(ir.field(original, 'retainedNodes')).filter((one) => ir.field(one, 'arg')) : [];
    const parameters = variables.map((one) =>
      ir
        .metadata()
        .get(one)!
        .replace(/scope: !\d+/, `scope: ${node}`),
    );
    this.lines.push(
      `${node} = distinct !DISubprogram(name: "${name}", scope: ${file}, file: ${file}, line: ${line ?? 0}, ` +
        `type: ${typed ? type : '!DISubroutineType(types: !{null})'}, flags: DIFlagPrototyped, unit: ${unit}, ` +
        `spFlags: DISPFlagDefinition${local ? ' | DISPFlagLocalToUnit' : ''}, retainedNodes: !{${parameters.join(', ')}})`,
    );
    return node;
  }
}

export function hooksFor({ name }: IrFunction, answerable: boolean): Hooks {
  const hooks = { enter: `ebpftest_enter_${name}`, leave: `ebpftest_leave_${name}` };
  return answerable ? { ...hooks, asked: `ebpftest_asked_${name}`, answer: `ebpftest_answer_${name}` } : hooks;
}

/** The C calls a hook through this, which is inlined. */
export const shimOf = (hook: string): string => `${hook}.shim`;

export const returning = (type: string, call: string): string[] =>
  type === 'void' ? [call, 'ret void'] : [`%result = ${call}`, `ret ${type} %result`];

interface HookShape {
  readonly name: string;
  readonly result: string;
  /** Those of the shim, named by their numbers. */
  readonly parameters: readonly IrParameter[];
  /** The lines that make the hook's arguments of them, and those arguments. */
  readonly prepare: readonly string[];
  readonly passed: readonly IrParameter[];
  readonly records: boolean;
  readonly node: string;
}

function hookLines({ name, result, parameters, prepare, passed, records, node }: HookShape): string[] {
  const promised = passed.map((one) =>
    records && isPointer(one.type) ? { ...one, attributes: 'nocapture readonly' } : one,
  );
  const call = `call ${result} @${name}(${listOfParameters(promised)}) ${STUB_CALL}`;
  return [
    `define weak hidden ${result} @${name}(${listOfParameters(promised)}) noinline nounwind ${records ? RECORDS : ''} !dbg ${node} {`,
    'entry:',
    `  ret ${result === 'void' ? result : `${result.replace(/.*ext /, '')} zeroinitializer`}`,
    '}',
    `define internal ${result} @${shimOf(name)}(${listOfParameters(parameters)}) alwaysinline nounwind {`,
    'entry:',
    ...[
      ...prepare,
      ...(records && passed.length > 0 ? [READS_ALL] : []),
      ...returning(result.replace(/.*ext /, ''), call),
    ].map((line) => `  ${line}`),
    '}',
  ];
}

/** How the hooks that take the function's arguments get them. */
function passingArguments(
  ir: IrModule,
  fn: IrFunction,
  pointers: FunctionPointers,
): Pick<HookShape, 'parameters' | 'prepare' | 'passed'> {
  const parameters = numberedParameters(fn);
  if (isPacked(fn, pointers)) {
    const passed = [{ type: ir.pointerTo(packTypeOf(ir, fn)), attributes: '', name: '%pack' }];
    return { parameters, prepare: packing(ir, fn, pointers), passed };
  }
  return { parameters, prepare: [], passed: parameters };
}

/** The definitions of a function's hooks and of their shims. */
export function defineHooks(
  ir: IrModule,
  fn: IrFunction,
  hooks: Hooks,
  pointers: FunctionPointers,
  debug: DebugNodes,
): string[] {
  const define = (name: string | undefined, shape: Omit<HookShape, 'name' | 'node'>): string[] =>
    name ? hookLines({ ...shape, name, node: debug.subprogram(name, fn, { typed: name === hooks.enter }) }) : [];
  const passing = passingArguments(ir, fn, pointers);
  const type = returnTypeOf(fn);
  const result = type === 'void' ? [] : [{ type, attributes: '', name: '%a0' }];
  // The shim for a struct that is returned by value takes the call's arguments, of which the first is its place.
  const leaving = returnsInMemory(fn) ? passing.parameters : result;
  const extended = allowingUnset(fn.result).match(/\b(zero|sign)ext /)?.[0] ?? '';
  return [
    ...define(hooks.enter, { ...passing, result: 'void', records: true }),
    ...define(hooks.answer, { ...passing, result: extended + type, records: false }),
    ...define(hooks.asked, { parameters: [], prepare: [], passed: [], result: 'i64', records: true }),
    ...define(hooks.leave, {
      parameters: leaving,
      prepare: [],
      passed: leaving.slice(0, 1).map((one) => ({ ...one, attributes: '' })),
      result: 'void',
      records: true,
    }),
  ];
}
