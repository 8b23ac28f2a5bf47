/**
 * A pointer to a function reaches a stub as a number. The pointer itself would make clang keep the function out of line,
 * and would tell the test nothing.
 */
import { FIRST_FUNCTION } from '../../support/function-numbers.js';
import { getOrCreate } from '../../support/memo.js';
import { debugTypesOf } from '../ir/debug-types.js';
import { isSubprogram, returnTypeOf } from '../ir/module.js';
import type { IrFunction, IrModule } from '../ir/module.js';

/** By the index of a parameter in the IR: the functions that it may point to. */
export type FunctionPointers = ReadonlyMap<number, readonly IrFunction[]>;

const takenSets = new WeakMap<IrModule, IrFunction[]>();

/** The functions that are used other than by being called. */
function addressTaken(ir: IrModule): IrFunction[] {
  return getOrCreate(takenSets, ir, () => {
    const uses = ir.lines.filter((line) => (line[0] === ' ' || line[0] === '@') && line.includes('@'));
    const names = uses.flatMap((line) =>
      [...line.matchAll(/"[^"]*"|(?<!^)@([\w.$-]+)(?![\w.$(-])/g)].map(([, name]) => name),
    );
    return [...new Set(names)].flatMap((name) => ir.functions.get(name ?? '') ?? []).filter(isSubprogram);
  });
}

const skippedBy = ({ parameters }: IrFunction): number => Number(/\bsret\(/.test(parameters[0]?.attributes ?? ''));

export function functionPointersOf(ir: IrModule, fn: IrFunction): FunctionPointers {
  const types = debugTypesOf(ir);
  const [, ...parameters] = types.signatureOf(fn);
  return new Map(
    parameters.flatMap((node, index) => {
      const pointee = types.isPointer(node) ? types.resolve(types.baseOf(types.resolve(node))) : undefined;
      if (
        !ir
          .metadata()
          .get(pointee ?? '')
          ?.includes('DISubroutineType')
      )
        return [];
      const count = types.signatureOfType(pointee).length - 1;
      const fits = (other: IrFunction): boolean => other.parameters.length - skippedBy(other) === count;
      return [[index + skippedBy(fn), addressTaken(ir).filter(fits)] as const];
    }),
  );
}

/** The same by parameter of the C prototype, with the functions' names in the C. */
export const functionNamesOf = (fn: IrFunction, pointers: FunctionPointers | undefined): (string[] | undefined)[] =>
  fn.parameters
    .map((_, index) => pointers?.get(index)?.map(({ name }) => name.replace(/\..*/, '')))
    .slice(skippedBy(fn));

/** Lines that give `result`, of the pointer's own type, the number for `pointer`. They fold once the pointer is known. */
export function functionNumber(
  ir: IrModule,
  type: string,
  pointer: string,
  result: string,
  candidates: readonly IrFunction[],
): string[] {
  const lines = candidates.flatMap((fn, i) => {
    const own = ir.pointerTo(`${returnTypeOf(fn)} (${fn.parameters.map((one) => one.type).join(', ')})`);
    return [
      `${result}.is${i} = icmp eq ${type} ${pointer}, bitcast (${own} @${fn.name} to ${type})`,
      `${result}.${i + 1} = select i1 ${result}.is${i}, i64 ${FIRST_FUNCTION + i}, i64 ${result}.${i}`,
    ];
  });
  return [
    `${result}.0 = ptrtoint ${type} ${pointer} to i64`,
    ...lines,
    `${result} = inttoptr i64 ${result}.${candidates.length} to ${type}`,
  ];
}
