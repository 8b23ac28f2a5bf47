/** How a function's arguments get to a stub when BPF's calling convention cannot carry them as they are. */
import { EbpftestError } from '../../support/errors.js';
import { returnTypeOf, splitOutside } from '../ir/module.js';
import type { IrFunction, IrModule, IrParameter } from '../ir/module.js';
import { functionNumber } from './function-pointers.js';
import type { FunctionPointers } from './function-pointers.js';

const REGISTERS = 5;

/**
 * C may pass or return a variable that is unset on some path, as beside an error code. Inlining drops this mark. On a
 * call that stays, it lets the optimiser delete that path.
 */
export const allowingUnset = (text: string): string =>
  text.replace(/"[^"]*"|(?<![\w%@.$-])noundef\b/g, (word) => (word === 'noundef' ? '' : word));

export const isPointer = (type: string): boolean => type.startsWith('ptr') || type.endsWith('*');
export const isScalar = (type: string): boolean => /^i(1|8|16|32|64)$/.test(type);

export const returnsInMemory = ({ parameters }: IrFunction): boolean =>
  /\bsret\(/.test(parameters[0]?.attributes ?? '');

/** The parameters of its C prototype, and its result, that point into an arena. */
export function arenaPointersOf(fn: IrFunction): (number | 'result')[] {
  const isInArena = (type: string): boolean => type.endsWith('addrspace(1)');
  const parameters = fn.parameters.slice(Number(returnsInMemory(fn)));
  const own = parameters.flatMap(({ type }, index) => (isInArena(type) ? index : []));
  return isInArena(fn.result) ? [...own, 'result'] : own;
}

export const listOfParameters = (parameters: readonly IrParameter[]): string =>
  parameters.map(({ type, attributes, name }) => `${type} ${allowingUnset(attributes)} ${name}`).join(', ');

/**
 * Whether BPF's calling convention cannot carry the function. It then takes one pointer to a pack of 8-byte slots, one
 * for each parameter of its C prototype, after one for the place of a struct result. A struct's slot points to it.
 */
function needsPack({ parameters }: IrFunction): boolean {
  const inRegister = ({ type, attributes }: IrParameter): boolean =>
    (isPointer(type) || isScalar(type)) && !/\b(byval|sret)\(/.test(attributes);
  return parameters.length > REGISTERS || !parameters.every(inRegister);
}

/** Clang passes a small struct as an integer, and names such a parameter `x.coerce`. */
const isCoerced = ({ name }: IrParameter): boolean => /\.coerce\d*$/.test(name);

export const isPacked = (fn: IrFunction, pointers?: FunctionPointers): boolean =>
  needsPack(fn) || fn.parameters.some(isCoerced) || !!pointers?.size;

const inMemory = (parameter: IrParameter): boolean =>
  !isPointer(parameter.type) && (!isScalar(parameter.type) || isCoerced(parameter));

const slotsOf = (ir: IrModule, fn: IrFunction): string[] =>
  fn.parameters.map((p) => (inMemory(p) ? ir.pointerTo(p.type) : isPointer(p.type) ? p.type : 'i64'));

export const packTypeOf = (ir: IrModule, fn: IrFunction): string => `{ ${slotsOf(ir, fn).join(', ')} }`;

/** Lines that put the values `%a0`, `%a1` and so on in a new pack on the stack, `%pack`. */
export function packing(ir: IrModule, fn: IrFunction, pointers?: FunctionPointers): string[] {
  const [slots, pack] = [slotsOf(ir, fn), packTypeOf(ir, fn)];
  const stores = fn.parameters.flatMap((parameter, i) => {
    const { type, attributes } = parameter;
    const candidates = pointers?.get(i);
    let lines: string[] = [];
    if (candidates) lines = functionNumber(ir, type, `%a${i}`, `%v${i}`, candidates);
    else if (inMemory(parameter))
      lines = [`%v${i} = alloca ${type}, align 8`, `store ${type} %a${i}, ${slots[i]} %v${i}`];
    else if (isScalar(type) && type !== 'i64')
      lines = [`%v${i} = ${/signext/.test(attributes) ? 'sext' : 'zext'} ${type} %a${i} to i64`];
    return [
      ...lines,
      `%s${i} = getelementptr ${pack}, ${ir.pointerTo(pack)} %pack, i32 0, i32 ${i}`,
      `store ${slots[i]} %${lines.length > 0 ? 'v' : 'a'}${i}, ${ir.pointerTo(slots[i]!)} %s${i}, align 8`,
    ];
  });
  return [`%pack = alloca ${pack}, align 8`, ...stores];
}

/** The function's parameters, named as `packing` wants them. */
export const numberedParameters = ({ parameters }: IrFunction): IrParameter[] =>
  parameters.map((parameter, i) => ({ ...parameter, name: `%a${i}` }));

/** The first lines of the body of a function that takes `%.pack`, which give its parameters their values back. */
export function unpacking(ir: IrModule, fn: IrFunction): string[] {
  const [slots, pack] = [slotsOf(ir, fn), packTypeOf(ir, fn)];
  return fn.parameters.flatMap((parameter, i) => {
    const { type, name } = parameter;
    const direct = slots[i] === type;
    const loaded = direct ? name : `%.value${i}`;
    const convert = inMemory(parameter)
      ? `load ${type}, ${slots[i]} ${loaded}, align 1`
      : `trunc i64 ${loaded} to ${type}`;
    return [
      `%.slot${i} = getelementptr ${pack}, ${ir.pointerTo(pack)} %.pack, i32 0, i32 ${i}`,
      `${loaded} = load ${slots[i]}, ${ir.pointerTo(slots[i]!)} %.slot${i}, align 8`,
      ...(direct ? [] : [`${name} = ${convert}`]),
    ];
  });
}

/** A call's list of arguments, without those that the function takes as `...`. */
export const namedArguments = (fn: IrFunction, list: string): string =>
  fn.variadic ? splitOutside(list, ',').parts.slice(0, fn.parameters.length).join(', ') : list;

/** Throws if no BPF call can carry the function, even with a pack. */
export function checkCarriable(fn: IrFunction): void {
  const result = returnTypeOf(fn);
  let reason: string | undefined;
  if (result !== 'void' && !isPointer(result) && !isScalar(result))
    reason = `no BPF register holds its result (${result})`;
  else if (isPacked(fn) && fn.parameters.some(({ name }) => /^%\d/.test(name))) reason = 'a parameter has no name';
  if (reason)
    throw new EbpftestError(
      'ERR_CANNOT_MOCK',
      `${fn.name}() cannot be made a BPF call: ${reason}. Choose a function that calls it.`,
    );
}
