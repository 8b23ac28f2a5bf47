/** Finds the functions named in `call`, and has them built so that generated code can call them. */
import { CompileError } from '../../compile/clang/driver.js';
import { isSubprogram } from '../../compile/ir/module.js';
import type { IrFunction, IrModule } from '../../compile/ir/module.js';
import { unitsDefining } from '../../compile/linkage.js';
import type { BuildRequest } from '../../compile/pass.js';
import { debugTypesOf } from '../../compile/ir/debug-types.js';
import type { Entry } from '../../compile/passes/call/entries.js';
import { originsOf } from '../../compile/passes/call/origins.js';
import { callPass, entriesOf } from '../../compile/passes/call/pass.js';
import type { Origins } from '../../compile/passes/call/pointer-use.js';
import { reachableFrom } from '../../object/call-graph.js';
import { cTypeOf } from '../../object/ctype-from-btf.js';
import type { Prototype } from '../../object/ctype-from-btf.js';
import type { CType } from '../../object/ctype.js';
import { kfuncOf } from '../../object/instruction.js';
import { isProgram } from '../../object/model.js';
import { dropsResult } from '../../rewrite/analysis/optimised.js';
import { WEAK_OR_SOURCE, checkParameters, functionNamed, refuser } from '../../rewrite/stubs/targets.js';
import { EbpftestError } from '../../support/errors.js';
import { listOf } from '../../support/names.js';
import type { Build, Source } from '../source/source.js';
import { objectOriginsOf } from './object-origins.js';

export interface Definition {
  readonly name: string;
  readonly prototype: Prototype;
  readonly origins: Origins;
  readonly entries: readonly Entry[];
  /** It is in an object, and is its own entry. */
  readonly direct: boolean;
  /** The whole of a struct that its prototype may only declare. */
  structNamed(name: string): CType | undefined;
}

/** A program's section names a type. That of a static function only sets it apart from other code. */
const isCallable = (fn: IrFunction): boolean => isSubprogram(fn) || fn.internal;

function findInC({ units }: Source, name: string): { ir: IrModule; fn: IrFunction } | undefined {
  const found = unitsDefining(units, name).flatMap((c) => {
    const fn = c.ir().functions.get(name);
    return fn && isCallable(fn) ? [{ ir: c.ir(), fn }] : [];
  });
  return found[0];
}

function definitionInC(ir: IrModule, fn: IrFunction, asCalled: boolean): Definition {
  const types = debugTypesOf(ir);
  return {
    name: fn.name,
    prototype: types.prototypeOf(fn),
    origins: originsOf(ir, fn),
    entries: entriesOf(ir, fn, asCalled),
    direct: false,
    structNamed: (name) => types.named(name),
  };
}

function definitionInObject(build: Build, name: string): Definition {
  const { object } = build;
  const refuse = refuser(`call ${name}()`);
  const [fn, prototype] = functionNamed(build, name, refuse);
  if (isProgram(fn)) refuse(`it is a program. Run it with programs.${name}.run().`);
  checkParameters(build, fn, prototype, refuse);
  if (dropsResult(object, fn)) refuse(`clang dropped its result, which no caller read.\n${WEAK_OR_SOURCE}`);
  return {
    name,
    prototype,
    origins: objectOriginsOf(build, fn),
    entries: [{ id: fn.id, name, constants: {} }],
    direct: true,
    structNamed(text) {
      const id = object.btf!.find(text.replace(/^(struct|union) /, ''), 'struct', 'union');
      return id === undefined ? undefined : cTypeOf(object.btf!, id);
    },
  };
}

/** The function of the C library, such as `memcpy`, that clang has left a call of in these entries. BPF has none. */
function libraryCallIn({ object }: Build, entries: readonly Entry[]): string | undefined {
  const code = reachableFrom(
    object,
    entries.flatMap(({ id }) => object.functions.get(id) ?? []),
  );
  const externs = code.flatMap(({ instructions }) => instructions.flatMap((one) => kfuncOf(one) ?? []));
  return externs.find((name) => object.btf?.find(name, 'func') === undefined);
}

/** Gives the build, or else what keeps these functions from being compiled. */
function tryBuild(build: () => Build, definitions: readonly Definition[]): Build | CompileError | string {
  try {
    const made = build();
    const missing = libraryCallIn(
      made,
      definitions.flatMap(({ entries }) => entries),
    );
    return missing === undefined ? made : `It is left with a call of ${missing}(), which BPF lacks.`;
  } catch (error) {
    if (error instanceof CompileError && definitions.length > 0) return error;
    throw error;
  }
}

const isFailure = (outcome: Build | CompileError | string): outcome is CompileError | string =>
  typeof outcome === 'string' || outcome instanceof CompileError;

function notOnItsOwn({ name, prototype, origins, entries }: Definition, failure: CompileError | string): EbpftestError {
  const variable = prototype.parameters.filter(({ type }, index) => {
    const isChars = (one: CType): boolean => one.kind === 'array' && one.element.name === 'char';
    const isText =
      type.kind === 'pointer' &&
      (type.target().size === 0
        ? origins.parameter(index).types.some(isChars)
        : type.toConst && type.target().name === 'char');
    return (type.kind === 'integer' || isText) && !(index in entries[0]!.constants);
  });
  const hint =
    variable.length > 0
      ? `, as if it needed a constant for ${listOf(
          variable.map((one) => one.name),
          'or',
        )}`
      : '';
  return new EbpftestError(
    'ERR_CANNOT_MOCK',
    `Cannot call ${name}(): it does not compile on its own${hint}. Call a function that calls it.\n\n` +
      (typeof failure === 'string' ? failure : failure.diagnostics.trim()),
    { cause: failure },
  );
}

/** `make` builds what it is asked for, with further passes of its own that edit the functions in `mocked`. */
export function buildCallable(
  source: Source,
  names: readonly string[],
  mocked: readonly string[],
  base: BuildRequest,
  make: (request: BuildRequest) => Build,
): { build: Build; definitions: Definition[] } {
  const found = names.flatMap((name) => findInC(source, name) ?? []);
  // The mock of a helper or kfunc changes nothing in the C, so it must not cost a build.
  const shared = mocked.filter((name) => source.units.some((c) => c.ir().functions.has(name)));
  const buildWith = (definitions: readonly Definition[]): Build => {
    const entries = definitions.flatMap(({ entries }) => entries);
    return make(entries.length === 0 ? base : { ...base, passes: [...(base.passes ?? []), callPass(entries, shared)] });
  };
  const attempt = (definitions: readonly Definition[]): Build | CompileError | string =>
    tryBuild(() => buildWith(definitions), definitions);

  let inC = found.map(({ ir, fn }) => definitionInC(ir, fn, false));
  const first = attempt(inC);
  if (isFailure(first)) {
    // The fault may lie elsewhere.
    buildWith([]);
    inC = inC.map((general, index) => {
      if (inC.length > 1 && !isFailure(attempt([general]))) return general;
      const special = definitionInC(found[index]!.ir, found[index]!.fn, true);
      const outcome = attempt([special]);
      if (isFailure(outcome)) throw notOnItsOwn(special, outcome);
      return special;
    });
  }
  const build = isFailure(first) ? buildWith(inC) : first;
  for (const { name, entries } of inC) {
    if (entries.every(({ id }) => build.object.functions.has(id))) continue;
    refuser(`call ${name}()`)(
      'clang finds that it can never return, as when it calls through a pointer for which the file has no function.',
    );
  }
  const definitions = names.map((name) => inC.find((one) => one.name === name) ?? definitionInObject(build, name));
  return { build, definitions };
}
