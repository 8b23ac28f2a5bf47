/**
 * Spies on functions where they are. Each call of one gets a call of a hook before and after it, and the function itself
 * is not touched: clang inlines it as before, and what it does to the program, such as ending it, stays the same.
 */
import { calledNameOf } from '../../ir/blocks.js';
import { IrModule, isSubprogram, returnTypeOf } from '../../ir/module.js';
import type { IrFunction } from '../../ir/module.js';
import type { IrPass } from '../../pass.js';
import { isGlobalCall } from '../expose.js';
import type { StubNotes } from '../expose.js';
import { functionNamesOf, functionPointersOf } from '../function-pointers.js';
import type { FunctionPointers } from '../function-pointers.js';
import {
  allowingUnset,
  arenaPointersOf,
  checkCarriable,
  isPacked,
  listOfParameters,
  namedArguments,
  numberedParameters,
  returnsInMemory,
} from '../pack.js';
import { DebugNodes, defineHooks, hooksFor, returning, shimOf } from './hooks.js';
import type { Hooks } from './hooks.js';

interface Spied {
  readonly fn: IrFunction;
  readonly hooks: Hooks;
}

const CALL = /^ {2}(?:(%\S+) = )?(?:\w*tail )?(call .*?@[\w.$-]+\((.*)\)(?: [\w#]+)*)(, !.*)?$/;
const LABEL = /^("[^"]*"|[\w.$-]+):/;

/** What a pointer to a spied function points to. */
const wrapperOf = (name: string): string => `${name}.spied`;

/** The lines for one call. `id` starts the names that they add. If they split the block, it goes on as `${id}.done`. */
function spiedCall(line: string, { fn, hooks }: Spied, id: string): string[] {
  const [, register, call, given, metadata = ''] = CALL.exec(line)!;
  const [type, args] = [returnTypeOf(fn), allowingUnset(namedArguments(fn, given!))];
  const at = /, !dbg (!\d+|!DILocation\([^)]*\))/.exec(metadata)?.[0] ?? '';
  const assign = (name: string | undefined): string => (type === 'void' || !name ? '' : `${name} = `);
  const result = hooks.answer ? `%${id}.result` : register;
  const returned = returnsInMemory(fn) ? args : type === 'void' ? '' : `${type} ${result}`;
  const real = [
    `  call void @${shimOf(hooks.enter)}(${args})${at}`,
    `  ${assign(result)}${call}${metadata}`,
    `  call void @${shimOf(hooks.leave)}(${returned})${at}`,
  ];
  if (!hooks.answer || !hooks.asked) return real;
  return [
    `  %${id}.asked = call i64 @${shimOf(hooks.asked)}()${at}`,
    `  %${id}.answers = icmp ne i64 %${id}.asked, 0${at}`,
    `  br i1 %${id}.answers, label %${id}.answer, label %${id}.real${at}`,
    `${id}.answer:`,
    `  ${assign(`%${id}.given`)}call ${type} @${shimOf(hooks.answer)}(${args})${at}`,
    `  br label %${id}.done${at}`,
    `${id}.real:`,
    ...real,
    `  br label %${id}.done${at}`,
    `${id}.done:`,
    ...(assign(register)
      ? [`  ${register} = phi ${type} [ %${id}.given, %${id}.answer ], [ ${result}, %${id}.real ]`]
      : []),
  ];
}

/** A function's body with hooks around its calls of spied functions. */
function withHooks(body: readonly string[], spied: ReadonlyMap<string, Spied>): string[] {
  /** By a block that has been split: the label of its last part. */
  const ends = new Map<string, string>();
  let block = '';
  const lines = body.flatMap((line, index) => {
    block = LABEL.exec(line)?.[1] ?? block;
    const target = line.includes('call ') ? spied.get(calledNameOf(line.trim())?.replace(/^@/, '') ?? '') : undefined;
    if (!target || !CALL.test(line)) return line;
    if (target.hooks.answer) ends.set(block, `spy.${index}.done`);
    return spiedCall(line, target, `spy.${index}`);
  });
  const moved = (phi: string): string =>
    phi.replace(/, %("[^"]*"|[\w.$-]+) \]/g, (_, label: string) => `, %${ends.get(label) ?? label} ]`);
  return ends.size === 0 ? lines : lines.map((line) => (line.includes(' = phi ') ? moved(line) : line));
}

/** The body of a spied function with the hooks at its start and its returns. They then have no call's line to name. */
function withHooksInside(ir: IrModule, body: readonly string[], { fn, hooks }: Spied): string[] {
  const at = `, !dbg !DILocation(line: 0, scope: ${ir.debugNodeOf(fn)})`;
  const start = body.findIndex((line) => line[0] === ' ' && !line.includes(' = alloca '));
  return body.flatMap((line, index) => {
    const returned = /^ {2}ret (?:void|(.*?))(?:, !.*)?$/.exec(line);
    return [
      ...(index === start ? [`  call void @${shimOf(hooks.enter)}(${listOfParameters(fn.parameters)})${at}`] : []),
      ...(returned ? [`  call void @${shimOf(hooks.leave)}(${returned[1] ?? ''})${at}`] : []),
      line,
    ];
  });
}

/** A function of the same type that makes one spied call. It may become a callback, and so needs debug information. */
function wrapperLines(target: Spied, debug: DebugNodes, line: string): string[] {
  const { fn } = target;
  const node = debug.subprogram(fn.name, fn, { typed: true, local: true });
  const parameters = listOfParameters(numberedParameters(fn));
  const call = `call ${allowingUnset(fn.result)} @${fn.name}(${parameters})`;
  const body = returning(returnTypeOf(fn), call).map(
    (one) => `  ${one}, !dbg !DILocation(line: ${line}, scope: ${node})`,
  );
  return [
    `define internal ${allowingUnset(fn.result)} @${wrapperOf(fn.name)}(${parameters}) alwaysinline nounwind !dbg ${node} {`,
    ...withHooks(['entry:', ...body], new Map([[fn.name, target]])),
    '}',
  ];
}

function spyOn(
  ir: IrModule,
  functions: readonly IrFunction[],
  answerable: boolean,
): ReturnType<IrPass<StubNotes[]>['run']> {
  functions.forEach(checkCarriable);
  const spied = new Map(
    functions.map((fn) => {
      // Its callers have no code for it to return to.
      const returns = !ir.attributesOf(fn).includes('noreturn');
      return [fn.name, { fn, hooks: hooksFor(fn, answerable && returns), pointers: functionPointersOf(ir, fn) }];
    }),
  );
  // Hooks around the calls of a global function are verified on each path to one, and those inside it only once.
  const isHookedInside = ({ fn, pointers }: Spied & { pointers: FunctionPointers }): boolean =>
    !answerable && isGlobalCall(ir, fn) && !fn.variadic && !isPacked(fn, pointers);
  const around = new Map([...spied].filter(([, one]) => !isHookedInside(one)));
  const wrapped = new Set<string>();
  const withWrappers = (line: string): string =>
    line.includes('@') && !line.startsWith('@llvm.') && !line.startsWith('define ')
      ? line.replace(/"[^"]*"|(?<!^)@([\w.$-]+)(?![\w.$(-])/g, (whole, name: string) =>
          around.has(name) ? (wrapped.add(name), `@${wrapperOf(name)}`) : whole,
        )
      : line;

  const lines = ir.lines.map((line) => (line[0] === ' ' || line[0] === '@' ? withWrappers(line) : line));
  for (const { name, start, end } of ir.functions.values()) {
    const own = withHooks(lines.slice(start + 1, end), around);
    const body = spied.has(name) && !around.has(name) ? withHooksInside(ir, own, spied.get(name)!) : own;
    lines.fill('', start + 1, end)[start + 1] = body.join('\n');
  }
  const debug = new DebugNodes(ir);
  const hooks = [...spied.values()].flatMap((one) =>
    defineHooks(ir, one.fn, one.hooks, one.pointers, debug).map(withWrappers),
  );
  const wrappers = [...wrapped].flatMap((name) => {
    const target = spied.get(name)!;
    return wrapperLines(target, debug, ir.field(ir.debugNodeOf(target.fn), 'line') ?? '0');
  });
  const packed = [...spied.values()].filter(({ fn, pointers }) => isPacked(fn, pointers));
  return {
    ir: new IrModule([...lines.filter(Boolean), ...hooks, ...wrappers, ...debug.lines, ''].join('\n')),
    packs: new Map(
      packed.flatMap(({ fn, hooks }) =>
        [hooks.enter, hooks.answer ?? hooks.enter].map((hook) => [hook, Number(returnsInMemory(fn))] as const),
      ),
    ),
    notes: [...spied].map(([name, { fn, hooks, pointers }]) => ({
      name,
      hooks,
      arenaPointers: arenaPointersOf(fn),
      functionNames: functionNamesOf(fn, pointers),
    })),
  };
}

/** With `answerable`, each call also gets a way round the real function, which the verifier sees only once a test answers. */
export function spyPass(names: readonly string[], answerable: boolean): IrPass<StubNotes[]> {
  return {
    key: JSON.stringify(['spy', names, answerable]),
    keeps: names,
    run(ir) {
      const functions = names.flatMap((name) => ir.functions.get(name) ?? []).filter(isSubprogram);
      return functions.length > 0 ? spyOn(ir, functions, answerable) : { ir };
    },
  };
}
