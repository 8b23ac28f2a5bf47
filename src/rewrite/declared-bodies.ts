/**
 * Bodies for the functions that an object only declares, so that the verifier can judge the code around their calls.
 * Each is global, so the verifier assumes nothing of its result, or of what it leaves behind its pointers.
 */
import { Assembler } from '../object/assembler.js';
import { Linkage } from '../object/btf-types.js';
import { prototypeOf } from '../object/ctype-from-btf.js';
import type { CType } from '../object/ctype.js';
import { editInstructions, externRecordsOf, removeExterns } from '../object/data-sections.js';
import { Binding } from '../object/elf.js';
import { Code, Pseudo, kfuncOf } from '../object/instruction.js';
import { kfuncsDeclaredBy } from '../object/link-fixes.js';
import { addFunction, editable } from '../object/model.js';
import type { BpfObject } from '../object/model.js';
import { isHidden } from '../object/hidden.js';

export interface DeclaredFunction {
  readonly name: string;
  /** The id of its BTF `func`. */
  readonly type: number;
  /** Why no global function can stand in for it, in words that follow "and". */
  readonly obstacle: string | undefined;
}

const isScalar = ({ kind, size }: CType): boolean => kind === 'integer' && size <= 8;

function obstacleIn(object: BpfObject, type: number): string | undefined {
  const { result, parameters, variadic } = prototypeOf(object.btf!, type);
  if (result.kind !== 'void' && !isScalar(result)) return `a global function cannot return ${result.name}`;
  if (variadic || parameters.length > 5) return 'a global function cannot take so many arguments';
  const odd = parameters.find(({ type }) => (type.kind === 'pointer' ? type.target().size === 0 : !isScalar(type)));
  return odd && `its declaration does not tell the verifier what it may do with ${odd.type.name}`;
}

/** The functions that its code uses, and that neither it nor the kernel is to define. */
export function declaredFunctionsOf(object: BpfObject): DeclaredFunction[] {
  const { btf } = object;
  const kfuncs = new Set(kfuncsDeclaredBy(object));
  return externRecordsOf(btf).flatMap((type) => {
    const { kind, name } = btf!.type(type);
    if (kind !== 'func' || kfuncs.has(name)) return [];
    const symbol = object.symbols.find((one) => !one.section && one.name === name);
    if (!symbol) return [];
    const isPointedTo = [...object.functions.values()].some(({ instructions }) =>
      instructions.some((one) => one.symbol === symbol && one.code !== Code.CALL),
    );
    const obstacle = isHidden(symbol)
      ? 'the verifier would follow each call into it, since it is hidden'
      : isPointedTo
        ? 'its address is used'
        : obstacleIn(object, type);
    return { name, type, obstacle };
  });
}

function addBody(object: BpfObject, declared: BpfObject, { name, type }: DeclaredFunction): void {
  const btf = object.btf!;
  const { instructions } = new Assembler().op('r0', '=', 0).exit();
  const fn = addFunction(object, { name, note: `the stand-in for ${name}()`, instructions });
  // Most kernels want a result of a global function, and all want its parameters to have names.
  const result = btf.typeOf(btf.typeOf(fn.type!, 'func').type, 'func_proto').type;
  const { parameters } = declared.btf!.typeOf(declared.btf!.typeOf(type, 'func').type, 'func_proto');
  const words = parameters.flatMap((parameter, index) => [btf.addString(`arg${index}`), parameter.type]);
  btf.replace(fn.type!, 'func', name, btf.add('func_proto', '', result, parameters.length, words), Linkage.GLOBAL);
  object.functions.set(fn.id, { ...fn, binding: Binding.GLOBAL });
}

/** None of `functions` may have an obstacle. */
export function withBodiesFor(given: BpfObject, functions: readonly DeclaredFunction[]): BpfObject {
  const object = editable(given);
  const names = new Set(functions.map(({ name }) => name));
  editInstructions(object, (one) => {
    const callee = kfuncOf(one);
    return callee && names.has(callee) ? { ...one, src: Pseudo.CALL, symbol: undefined, callee } : undefined;
  });
  removeExterns(object, (name) => names.has(name));
  for (const fn of functions) addBody(object, given, fn);
  return object;
}
