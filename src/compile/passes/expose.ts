/**
 * Edits that keep a function a real call with its whole signature, whatever the optimiser would like: it becomes weak,
 * so that no caller may assume anything about it, and is never inlined.
 */
import { EbpftestError } from '../../support/errors.js';
import { calledNameOf } from '../ir/blocks.js';
import { IrModule, unreadable } from '../ir/module.js';
import type { IrFunction, IrParameter } from '../ir/module.js';

const REGISTERS = 5;

/** Attributes that would let a caller inline the function, or assume something about what it does. */
const PROMISES =
  /^(alwaysinline|inlinehint|noinline|readnone|readonly|writeonly|argmemonly|willreturn|memory\(.*|noreturn)$/;

/** These would put it in a section of its own, where libbpf takes no subprogram. */
const PLACES = /^(hot|cold)$/;

/**
 * C may pass or return a variable that is unset on some path, as beside an error code. Inlining drops this mark. On a
 * call that stays, it lets the optimiser delete that path.
 */
const allowingUnset = (text: string): string =>
  text.replace(/"[^"]*"|(?<![\w%@.$-])noundef\b/g, (word) => (word === 'noundef' ? '' : word));

const isPointer = (type: string): boolean => type.startsWith('ptr') || type.endsWith('*');
const isScalar = (type: string): boolean => /^i(1|8|16|32|64)$/.test(type);
const resultTypeOf = (fn: IrFunction): string =>
  fn.result.replace(/^((noundef|zeroext|signext|nonnull|noalias|align \d+|dereferenceable\w*\(\d+\)) )*/, '');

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

export const isPacked = (fn: IrFunction): boolean => needsPack(fn) || fn.parameters.some(isCoerced);

const inMemory = (parameter: IrParameter): boolean =>
  !isPointer(parameter.type) && (!isScalar(parameter.type) || isCoerced(parameter));

/** The function that callers now call: it is inlined, and packs the arguments on the caller's stack. */
function packer(ir: IrModule, fn: IrFunction, slots: string[], pack: string): string[] {
  const list = fn.parameters.map(({ type, attributes }, i) => `${type} ${attributes} %a${i}`);
  const result = resultTypeOf(fn);
  const stores = fn.parameters.flatMap((parameter, i) => {
    const { type, attributes } = parameter;
    const widened = isScalar(type) && type !== 'i64' && !inMemory(parameter);
    const value = widened || inMemory(parameter) ? `%v${i}` : `%a${i}`;
    return [
      ...(widened ? [`%v${i} = ${/signext/.test(attributes) ? 'sext' : 'zext'} ${type} %a${i} to i64`] : []),
      ...(inMemory(parameter) ? [`%v${i} = alloca ${type}, align 8`, `store ${type} %a${i}, ${slots[i]} %v${i}`] : []),
      `%s${i} = getelementptr ${pack}, ${ir.pointerTo(pack)} %pack, i32 0, i32 ${i}`,
      `store ${slots[i]} ${value}, ${ir.pointerTo(slots[i]!)} %s${i}, align 8`,
    ];
  });
  const call = `call ${allowingUnset(fn.result)} @${fn.name}(${ir.pointerTo(pack)} %pack)`;
  return [
    allowingUnset(`define internal ${fn.result} @${fn.name}.pack(${list.join(', ')}) alwaysinline nounwind {`),
    `%pack = alloca ${pack}, align 8`,
    ...stores,
    ...(result === 'void' ? [call, 'ret void'] : [`%result = ${call}`, `ret ${result} %result`]),
    '}',
  ];
}

/** The first lines of the function's body, which give its parameters their values back. */
function unpacker(ir: IrModule, fn: IrFunction, slots: string[], pack: string): string[] {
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

function checkExposable(fn: IrFunction): void {
  const result = resultTypeOf(fn);
  let reason: string | undefined;
  if (fn.variadic) reason = 'it takes a variable number of arguments';
  else if (result !== 'void' && !isPointer(result) && !isScalar(result))
    reason = `no BPF register holds its result (${result})`;
  else if (isPacked(fn) && fn.parameters.some(({ name }) => /^%\d/.test(name))) reason = 'a parameter has no name';
  if (reason)
    throw new EbpftestError(
      'ERR_CANNOT_MOCK',
      `${fn.name}() cannot be made a BPF call: ${reason}. Choose a function that calls it.`,
    );
}

/** A body that compiles whatever the real one needed from its callers. It is never run. */
function emptied(lines: string[], fn: IrFunction): void {
  const result = resultTypeOf(fn);
  lines.fill('', fn.start + 1, fn.end);
  lines[fn.start + 1] = `entry:\n  ret ${result === 'void' ? result : `${result} zeroinitializer`}`;
}

function exposeOne(ir: IrModule, lines: string[], fn: IrFunction, packed: boolean): void {
  const attributes = ir.attributesOf(fn);
  // libbpf has the verifier treat a hidden function as static. One that was verified as global stays so.
  const wasGlobalCall =
    !fn.internal &&
    !packed &&
    !/^define (weak )?hidden /.test(ir.lines[fn.start]!) &&
    (attributes.includes('noinline') || fn.weak);
  const harmless = attributes.filter((attribute) => !PROMISES.test(attribute) && !PLACES.test(attribute));
  // Without `nobuiltin`, a function named like one of the C library's is replaced by what the optimiser knows of that.
  const kept = ['noinline', 'nobuiltin', ...harmless].join(' ');
  const suffix = /#\d+/.test(fn.suffix) ? fn.suffix.replace(/#\d+/, () => kept) : `${kept} ${fn.suffix}`;
  const head = `define weak ${wasGlobalCall ? 'dso_local' : 'hidden'} ${allowingUnset(fn.result).replace(/\b(nonnull|noalias) /g, '')} @${fn.name}`;
  if (!packed) {
    lines[fn.start] =
      `${head}(${fn.parameters.map((p) => `${p.type} ${allowingUnset(p.attributes)} ${p.name}`).join(', ')}) ${suffix} {`;
    return;
  }
  const slots = fn.parameters.map((p) => (inMemory(p) ? ir.pointerTo(p.type) : isPointer(p.type) ? p.type : 'i64'));
  const pack = `{ ${slots.join(', ')} }`;
  const entry = lines[fn.start + 1]!;
  if (!entry.startsWith('entry:')) throw unreadable(`the start of ${fn.name}()`);
  lines[fn.start] = `${head}(${ir.pointerTo(pack)} %.pack) ${suffix} {`;
  lines[fn.start + 1] = ['entry:', ...unpacker(ir, fn, slots, pack), entry.replace(/^.*/, '')].join('\n');
  lines[fn.end] = ['}', ...packer(ir, fn, slots, pack)].join('\n');
}

/**
 * Clang 19 makes a copy even of a weak function for a call with constant arguments, which a stub would then miss. It
 * passes over a call that has this attribute.
 */
const UNCOPIED = 'minsize';

/** Edits a line that calls one of these functions, or that calls through a pointer and so may turn out to. */
function guardCall(line: string, exposed: readonly string[]): string {
  const callee = line.includes('call ') ? calledNameOf(line.trim()) : undefined;
  const isNamed = callee?.[0] === '@';
  if (!callee || (isNamed && !exposed.includes(callee.slice(1)))) return line;
  if (!isNamed) return allowingUnset(line).replace(/\)(?=( #\d+)?(, !.*)?$)/, `) ${UNCOPIED}`);
  // The call's own attributes repeat the function's promises.
  const at = line.indexOf(`${callee}(`);
  const head = line.slice(0, at).replace(/\b(nonnull|noalias) /g, '');
  return allowingUnset(head + line.slice(at).replace(/\)( #\d+)?(?=(, !.*)?$)/, `) ${UNCOPIED}`));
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

/** The module's text with these functions exposed. Those in `bodiless` also lose their bodies. */
export function expose(ir: IrModule, names: readonly string[], bodiless: readonly string[] = []): string {
  const functions = names.map((name) => ir.functions.get(name)!);
  functions.forEach(checkExposable);
  const packed = functions.filter(isPacked).map(({ name }) => name);
  const lines = ir.lines.map((line) =>
    line[0] === ' ' || line[0] === '@' ? redirect(guardCall(line, names), packed) : line,
  );
  for (const fn of functions) {
    if (bodiless.includes(fn.name)) emptied(lines, fn);
    exposeOne(ir, lines, fn, isPacked(fn));
  }
  return lines.join('\n');
}
