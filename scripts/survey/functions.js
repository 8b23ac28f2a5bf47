// What the survey needs to know of a C file's functions. It reads the package's internals, which the trials do not.
import { CompileError } from '../../dist/compile/clang/driver.js';
import { debugTypesOf } from '../../dist/compile/ir/debug-types.js';
import { ownFunctions } from '../../dist/compile/ir/listing.js';
import { IrModule, isSubprogram } from '../../dist/compile/ir/module.js';
import { namedFrom } from '../../dist/compile/ir/references.js';
import { reachableFrom } from '../../dist/object/call-graph.js';
import { buildCallable } from '../../dist/runtime/call/definition.js';
import { typicalArguments } from '../../dist/runtime/call/typical.js';
import { planCallee } from '../../dist/runtime/plan/callees.js';
import { Source } from '../../dist/runtime/source/source.js';
import { getOrCreate } from '../../dist/support/memo.js';

const MARK = 'survey_ran_';

/** Has each function start with a call of an extern of its own, which stays just where clang finds the code alive. */
const marking = {
  key: 'survey marks',
  run(ir) {
    const lines = [...ir.lines];
    for (const fn of [...ir.functions.values()].filter(isSubprogram)) {
      const first = ir.lines.findIndex((line, at) => at > fn.start + 1 && !line.includes(' = alloca '));
      lines[first] = `  call void @${MARK}${fn.name}()\n${lines[first]}`;
      lines.push(`declare void @${MARK}${fn.name}() inaccessiblememonly nounwind willreturn`);
    }
    return { ir: new IrModule(lines.join('\n')) };
  },
};

export class Functions {
  #source;
  #ir;
  /** By program, the smallest first: all that its C names, directly or not. */
  #reaches;
  #alive = new Map();

  constructor(paths, options, programs) {
    this.#source = new Source(paths, options);
    const ir = (this.#ir = this.#source.units[0].ir());
    const sizeOf = (names) =>
      [...names].flatMap((name) => ir.functions.get(name) ?? []).reduce((sum, { start, end }) => sum + end - start, 0);
    const reaches = programs.filter((name) => ir.functions.has(name)).map((name) => [name, namedFrom(ir, [name])]);
    this.#reaches = new Map(reaches.sort(([, a], [, b]) => sizeOf(a) - sizeOf(b)));
  }

  /** The project's own functions that some program names. The wrappers of libbpf's macros are not among them. */
  get names() {
    const ir = this.#ir;
    const isLibbpfs = (fn) =>
      /^____/.test(fn.name) || /\/bpf\/(bpf_|usdt)[^/]*\.h$/.test(ir.fileOf(ir.debugNodeOf(fn)));
    return ownFunctions(ir)
      .filter((fn) => isSubprogram(fn) && !isLibbpfs(fn) && this.programsNaming(fn.name).length > 0)
      .map(({ name }) => name);
  }

  programsNaming(name) {
    return [...this.#reaches].flatMap(([program, reach]) => (reach.has(name) ? program : []));
  }

  /** Whether the program still calls the function once clang has dropped the code that its flags rule out. */
  isAliveIn(program, name) {
    const called = getOrCreate(this.#alive, program, () => {
      try {
        const { object } = this.#source.build({ programs: [program], passes: [marking] });
        const functions = reachableFrom(object, [object.functions.get(program)]);
        return new Set(functions.flatMap((fn) => fn.instructions.flatMap(({ symbol }) => symbol?.name ?? [])));
      } catch (error) {
        if (error instanceof CompileError) return undefined;
        throw error;
      }
    });
    return !called || called.has(MARK + name);
  }

  resultOf(name) {
    return debugTypesOf(this.#ir).prototypeOf(this.#ir.functions.get(name)).result;
  }

  /** Each pointer leads to what its callers have there. `group` are the functions that are loaded with this one. */
  argumentsOf(name, group, options, fillings) {
    const source = this.#source;
    const { build, definitions } = buildCallable(source, group, [], { programs: [] }, (request) =>
      source.build(request),
    );
    return typicalArguments(planCallee(source, build, definitions[group.indexOf(name)], options), fillings);
  }
}
