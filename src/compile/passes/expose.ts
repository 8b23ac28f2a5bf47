/**
 * Edits that keep a function a real call with its whole signature, whatever the optimiser would like: it becomes weak,
 * so that no caller may assume anything about it, and is never inlined.
 */
import { EbpftestError } from '../../support/errors.js';
import { calledNameOf } from '../ir/blocks.js';
import { IrModule, returnTypeOf, splitOutside, unreadable } from '../ir/module.js';
import type { IrFunction } from '../ir/module.js';
import type { IrPass } from '../pass.js';
import { functionNamesOf, functionPointersOf } from './function-pointers.js';
import type { FunctionPointers } from './function-pointers.js';
import {
  allowingUnset,
  arenaPointersOf,
  checkCarriable,
  isPacked,
  listOfParameters,
  numberedParameters,
} from './pack.js';
import { namedArguments, packTypeOf, packing, returnsInMemory, unpacking } from './pack.js';

/** What an edit tells about one function that it has made ready for a stub. */
export interface StubNotes {
  readonly name: string;
  /** By parameter of its C prototype that points to a function: the functions that it may be. */
  readonly functionNames: readonly (readonly string[] | undefined)[];
  readonly arenaPointers: readonly (number | 'result')[];
  /** The C says so, and its callers have no code after a call of it. */
  readonly neverReturns?: boolean;
  /** For a spy in place: the functions that are called around it. */
  readonly hooks?: {
    readonly enter: string;
    readonly leave: string;
    readonly asked?: string;
    readonly answer?: string;
  };
}

/** Attributes that would let a caller inline the function, or assume something about what it does. */
const PROMISES =
  /^(alwaysinline|inlinehint|noinline|readnone|readonly|writeonly|argmemonly|willreturn|memory\(.*|noreturn)$/;

/** These would put it in a section of its own, where libbpf takes no subprogram. */
const PLACES = /^(hot|cold)$/;

/** A body that compiles whatever the real one needed from its callers. It is never run. */
function emptied(lines: string[], fn: IrFunction): void {
  const result = returnTypeOf(fn);
  lines.fill('', fn.start + 1, fn.end);
  lines[fn.start + 1] = `entry:\n  ret ${result === 'void' ? result : `${result} zeroinitializer`}`;
}

/** Whether the verifier looks at it just once, and not for each call. libbpf has it treat a hidden function as static. */
export const isGlobalCall = (ir: IrModule, fn: IrFunction): boolean =>
  !fn.internal &&
  !/^define (weak )?hidden /.test(ir.lines[fn.start]!) &&
  (ir.attributesOf(fn).includes('noinline') || fn.weak);

function exposeOne(ir: IrModule, lines: string[], fn: IrFunction, packed: boolean): void {
  const attributes = ir.attributesOf(fn);
  // One that was verified as global stays so.
  const wasGlobalCall = !packed && isGlobalCall(ir, fn);
  const harmless = attributes.filter((attribute) => !PROMISES.test(attribute) && !PLACES.test(attribute));
  // Without `nobuiltin`, a function named like one of the C library's is replaced by what the optimiser knows of that.
  const kept = ['noinline', 'nobuiltin', ...harmless].join(' ');
  const suffix = /#\d+/.test(fn.suffix) ? fn.suffix.replace(/#\d+/, () => kept) : `${kept} ${fn.suffix}`;
  const head = `define weak ${wasGlobalCall ? 'dso_local' : 'hidden'} ${allowingUnset(fn.result).replace(/\b(nonnull|noalias) /g, '')} @${fn.name}`;
  if (!packed) {
    lines[fn.start] = `${head}(${listOfParameters(fn.parameters)}) ${suffix} {`;
    return;
  }
  const entry = lines[fn.start + 1]!;
  if (!entry.startsWith('entry:')) throw unreadable(`the start of ${fn.name}()`);
  lines[fn.start] = `${head}(${ir.pointerTo(packTypeOf(ir, fn))} %.pack) ${suffix} {`;
  lines[fn.start + 1] = ['entry:', ...unpacking(ir, fn), entry.replace(/^.*/, '')].join('\n');
}

/**
 * Clang 19 makes a copy even of a weak function for a call with constant arguments, which a stub would then miss. It
 * passes over a call that has this attribute.
 */
const UNCOPIED = 'minsize';

/** For a call that goes to a stub. Calls that clang had merged would have no line to name in an error. */
export const STUB_CALL = `${UNCOPIED} nomerge`;

/** The function that callers now call: it is inlined, and packs the arguments on the caller's stack. */
function packer(ir: IrModule, fn: IrFunction, pointers: FunctionPointers | undefined): string[] {
  const [attributed, result] = [allowingUnset(fn.result), returnTypeOf(fn)];
  const call = `call ${attributed} @${fn.name}(${ir.pointerTo(packTypeOf(ir, fn))} %pack) nomerge`;
  return [
    `define internal ${attributed} @${fn.name}.pack(${listOfParameters(numberedParameters(fn))}) alwaysinline nounwind {`,
    ...packing(ir, fn, pointers),
    ...(result === 'void' ? [call, 'ret void'] : [`%result = ${call}`, `ret ${result} %result`]),
    '}',
  ];
}

/** Edits a line that calls one of these functions, or that calls through a pointer and so may turn out to. */
function guardCall(line: string, exposed: readonly string[]): string {
  const callee = line.includes('call ') ? calledNameOf(line.trim()) : undefined;
  const isNamed = callee?.[0] === '@';
  if (!callee || (isNamed && !exposed.includes(callee.slice(1)))) return line;
  if (!isNamed) return allowingUnset(line).replace(/\)(?=( #\d+)?(, !.*)?$)/, `) ${UNCOPIED}`);
  // The call's own attributes repeat the function's promises.
  const at = line.indexOf(`${callee}(`);
  const head = line.slice(0, at).replace(/\b(nonnull|noalias) /g, '');
  return allowingUnset(head + line.slice(at).replace(/\)( #\d+)?(?=(, !.*)?$)/, `) ${STUB_CALL}`));
}

/** Makes a call of a variadic function one that passes only the named parameters. */
function withNamedArguments(line: string, fn: IrFunction): string {
  const at = line.indexOf(`...) @${fn.name}(`);
  if (at < 0) return line;
  const list = line.slice(at + `...) @${fn.name}(`.length);
  const { end } = splitOutside(list, ',');
  const head = line.slice(0, line.indexOf(' call ') + 1);
  return `${head}call ${fn.result} @${fn.name}(${namedArguments(fn, list.slice(0, end))}${list.slice(end)}`;
}

/** The packer has the C function's type, so it takes that function's place in calls and as a pointer's value. */
function redirect(line: string, packed: readonly string[]): string {
  if (packed.length === 0) return line;
  return line.replace(/"[^"]*"|@([\w.$-]+)/g, (whole, name) => (packed.includes(name) ? `${whole}.pack` : whole));
}

/** The module in which functions use an extern of the name `marker` in place of this one. Tables still hold this one. */
export function withMarkedUses(ir: IrModule, name: string, marker: string): IrModule {
  const { result, parameters } = ir.functions.get(name)!;
  const mark = (line: string): string =>
    line.replace(/"[^"]*"|@([\w.$-]+)/g, (whole, used) => (used === name ? `@${marker}` : whole));
  const declaration = `declare ${result} @${marker}(${parameters.map(({ type }) => type).join(', ')})`;
  return new IrModule([...ir.lines.map((line) => (line[0] === ' ' ? mark(line) : line)), declaration].join('\n'));
}

/** The module's text with these functions exposed. Those in `bodiless` also lose their bodies. `pointers` has each that is mocked. */
export function expose(
  ir: IrModule,
  names: readonly string[],
  bodiless: readonly string[] = [],
  pointers: ReadonlyMap<string, FunctionPointers> = new Map(),
): string {
  const functions = names.map((name) => ir.functions.get(name)!);
  functions.forEach(checkCarriable);
  const packed = functions.filter((fn) => isPacked(fn, pointers.get(fn.name))).map(({ name }) => name);
  const variadic = functions.filter((fn) => fn.variadic);
  // Only a mock's body is left out, and no other could do without the further arguments.
  const kept = variadic.find(({ name }) => !pointers.has(name));
  if (kept) {
    throw new EbpftestError(
      'ERR_CANNOT_MOCK',
      `${kept.name}() cannot be made a BPF call: it takes a variable number of arguments. Mock it, or choose a function that calls it.`,
    );
  }
  const lines = ir.lines.map((line) =>
    line[0] === ' ' || line[0] === '@'
      ? redirect(guardCall(variadic.reduce(withNamedArguments, line), names), packed)
      : line,
  );
  for (const fn of functions) {
    const own = pointers.get(fn.name);
    // Its body could not call the number that it gets for a pointer to a function, nor find its further arguments.
    if (bodiless.includes(fn.name) || own?.size || fn.variadic) emptied(lines, fn);
    exposeOne(ir, lines, fn, isPacked(fn, own));
    if (!isPacked(fn, own)) continue;
    const shim = packer(ir, fn, own).map((line) => (line.includes(' icmp ') ? redirect(line, packed) : line));
    lines[fn.end] = ['}', ...shim].join('\n');
  }
  return lines.join('\n');
}

/**
 * Exposes the functions in `names`. The bodies of those in `mocked` will never run, and with `emptying` they are left
 * out. Its notes say which parameters of those point to functions.
 */
export function exposePass(
  names: readonly string[],
  mocked: readonly string[],
  emptying: boolean,
): IrPass<StubNotes[]> {
  return {
    key: JSON.stringify(['expose', names, mocked, emptying]),
    keeps: names,
    run(ir) {
      const own = names.flatMap((name) => ir.functions.get(name) ?? []);
      if (own.length === 0) return { ir };
      const pointers = new Map(
        own.filter(({ name }) => mocked.includes(name)).map((fn) => [fn.name, functionPointersOf(ir, fn)]),
      );
      const packed = own.filter((fn) => isPacked(fn, pointers.get(fn.name)));
      return {
        ir: new IrModule(
          expose(
            ir,
            own.map(({ name }) => name),
            emptying ? mocked : [],
            pointers,
          ),
        ),
        packs: new Map(packed.map((fn) => [fn.name, Number(returnsInMemory(fn))])),
        notes: own.map((fn) => ({
          name: fn.name,
          arenaPointers: arenaPointersOf(fn),
          neverReturns: ir.attributesOf(fn).includes('noreturn'),
          functionNames: functionNamesOf(fn, pointers.get(fn.name)),
        })),
      };
    },
  };
}
