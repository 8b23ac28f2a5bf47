/** The pass that makes C functions callable from a test, and the constants for which it compiles each. */
import { isSubprogram } from '../../ir/module.js';
import type { IrFunction, IrModule } from '../../ir/module.js';
import type { IrPass } from '../../pass.js';
import { isSystemHeader } from '../../clang/inputs.js';
import { withCopies } from './copies.js';
import { debugTypesOf } from '../../ir/debug-types.js';
import { withEntries } from './entries.js';
import type { Entry } from './entries.js';
import { originsOf } from './origins.js';

/** Each entry is one more copy of the function to compile. */
const MOST_ENTRIES = 32;

/** The functions that a parameter can be given: those that callers pass, and with `all` the others of its type. */
function functionsFor(ir: IrModule, fn: IrFunction, index: number, all: boolean): string[] {
  const types = debugTypesOf(ir);
  const spell = (nodes: (string | undefined)[]): string => nodes.map((node) => types.typeOf(node).name).join();
  const wanted = spell(types.signatureOfType(types.baseOf(types.resolve(types.signatureOf(fn)[index + 1]))));
  const fits = (other: IrFunction): boolean =>
    other !== fn &&
    isSubprogram(other) &&
    !isSystemHeader(ir.fileOf(ir.debugNodeOf(other)) ?? '') &&
    spell(types.signatureOf(other)) === wanted;
  const others = all ? [...ir.functions.values()].filter(fits).map(({ name }) => name) : [];
  const use = originsOf(ir, fn).parameter(index);
  const names = [...new Set([...use.functions, ...others])];
  // A call through a null pointer is undefined, so clang may make nothing of a function that does not expect one.
  return use.null || names.length === 0 ? [...names, '0'] : names;
}

/**
 * BPF has no calls through a pointer, so a function that takes one is compiled for each function that it may get. With
 * `asCalled`, it is compiled just for the functions and constants that its callers pass, which some functions need.
 */
export function entriesOf(ir: IrModule, fn: IrFunction, asCalled: boolean): Entry[] {
  let sets: Entry['constants'][] = [{}];
  debugTypesOf(ir)
    .prototypeOf(fn)
    .parameters.forEach(({ type }, index) => {
      let choices: string[] = [];
      if (type.kind === 'pointer' && type.target().name === 'function')
        choices = functionsFor(ir, fn, index, !asCalled);
      else if (asCalled && type.kind === 'integer' && type.size <= 8) {
        const wrapped = (value: bigint): bigint => BigInt[type.signed ? 'asIntN' : 'asUintN'](type.size * 8, value);
        choices = (originsOf(ir, fn).parameter(index).constants ?? []).map(wrapped).map(String);
      }
      if (choices.length > 0) sets = sets.flatMap((set) => choices.map((choice) => ({ ...set, [index]: choice })));
      sets = sets.slice(0, MOST_ENTRIES);
    });
  return sets.map((constants, index) => ({ id: `ebpftest_entry${index}_${fn.name}`, name: fn.name, constants }));
}

/** It must run before the passes of mocks and spies. `mocked` are the functions that those will edit. */
export function callPass(entries: readonly Entry[], mocked: readonly string[]): IrPass {
  const named = entries.flatMap(({ name, constants }) => [
    name,
    ...Object.values(constants).filter((one) => !/^-?\d/.test(one)),
  ]);
  return {
    key: JSON.stringify(['call', entries, mocked]),
    keeps: [...new Set(named)],
    run(ir) {
      const own = entries.filter(({ name }) => ir.functions.has(name));
      return { ir: own.length === 0 ? ir : withCopies(withEntries(ir, own), own, mocked) };
    },
  };
}
