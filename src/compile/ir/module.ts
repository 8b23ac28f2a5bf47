/** Just enough of LLVM's textual IR to find functions and their debug information. Text is Latin-1, a byte a character. */
import { resolve } from 'node:path';
import { TEXT } from '../../object/model.js';
import { EbpftestError } from '../../support/errors.js';
import { lazy } from '../../support/memo.js';

export interface IrParameter {
  /** Such as `i32`, `ptr` or `[2 x i64]`. */
  readonly type: string;
  /** Such as `noundef signext`. */
  readonly attributes: string;
  /** With its `%`. */
  readonly name: string;
}

export interface IrFunction {
  readonly name: string;
  /** The numbers of its first line, the `define`, and of its last, the closing brace. */
  readonly start: number;
  readonly end: number;
  readonly internal: boolean;
  readonly weak: boolean;
  /** The result's attributes and type. */
  readonly result: string;
  readonly parameters: readonly IrParameter[];
  readonly variadic: boolean;
  /** What follows the parameters, up to the opening brace. */
  readonly suffix: string;
  readonly section: string | undefined;
}

/** The type of the function's result, without its attributes. */
export const returnTypeOf = (fn: IrFunction): string =>
  fn.result.replace(/^((noundef|zeroext|signext|nonnull|noalias|align \d+|dereferenceable\w*\(\d+\)) )*/, '');

export const isSubprogram = ({ section }: IrFunction): boolean => !section || section === TEXT;

const LINKAGE =
  /^(?:(?:private|internal|available_externally|linkonce(?:_odr)?|weak(?:_odr)?|external|dso_local|dso_preemptable|hidden|protected|default) )*/;
const OPENING = '([{<';
const CLOSING = ')]}>';

export function unreadable(what: string): EbpftestError {
  return new EbpftestError(
    'ERR_COMPILE',
    `clang's IR has ${what} in a form that ebpftest does not know. Try clang 14 to 22.`,
  );
}

/** Splits at `separator` outside brackets and quotes, up to an unmatched closing bracket, whose index is `end`. */
export function splitOutside(text: string, separator: string): { parts: string[]; end: number } {
  const parts: string[] = [];
  let [depth, from, at] = [0, 0, 0];
  for (; at < text.length; at++) {
    const char = text[at]!;
    if (char === '"') at = text.indexOf('"', at + 1) < 0 ? text.length - 1 : text.indexOf('"', at + 1);
    else if (OPENING.includes(char)) depth++;
    else if (CLOSING.includes(char) && depth-- === 0) break;
    else if (char === separator && depth === 0) {
      parts.push(text.slice(from, at));
      from = at + 1;
    }
  }
  return { parts: [...parts, text.slice(from, at)].map((part) => part.trim()).filter(Boolean), end: at };
}

/** How many of these words make up the type that they start with. It runs on over `addrspace(1)` and `(i32)*`. */
export function lengthOfType(words: readonly string[]): number {
  const next = words.findIndex((word, at) => at > 0 && !/^(\(|addrspace\()/.test(word));
  return next < 0 ? words.length : next;
}

function parseParameter(text: string): IrParameter {
  const words = splitOutside(text, ' ').parts;
  const length = lengthOfType(words);
  if (length === words.length || !words.at(-1)!.startsWith('%')) throw unreadable('a parameter');
  return { type: words.slice(0, length).join(' '), attributes: words.slice(length, -1).join(' '), name: words.at(-1)! };
}

/** The text of a quoted IR string, whose escapes are bytes of UTF-8. */
export function unquote(text: string): string {
  const bytes = text
    .replace(/^"|"$/g, '')
    .replace(/\\(\\|[0-9A-F]{2})/g, (_, code: string) =>
      code === '\\' ? code : String.fromCharCode(parseInt(code, 16)),
    );
  return Buffer.from(bytes, 'latin1').toString();
}

function parseFunction(lines: readonly string[], start: number): IrFunction {
  const line = lines[start]!;
  const head = /@("[^"]*"|[\w.$-]+)\(/.exec(line);
  const end = lines.indexOf('}', start);
  if (!head || end < 0 || !line.endsWith('{')) throw unreadable('a function');
  const before = line.slice('define '.length, head.index);
  const after = line.slice(head.index + head[0].length);
  const list = splitOutside(after, ',');
  const suffix = after.slice(list.end + 1, -1).trim();
  const section = / section ("[^"]*")/.exec(` ${suffix}`)?.[1];
  return {
    name: head[1]!,
    start,
    end,
    internal: /^(internal|private|available_externally) /.test(before),
    weak: before.startsWith('weak '),
    result: before.replace(LINKAGE, '').trim(),
    parameters: list.parts.filter((part) => part !== '...').map(parseParameter),
    variadic: list.parts.includes('...'),
    suffix,
    section: section && unquote(section),
  };
}

export class IrModule {
  readonly lines: readonly string[];
  readonly functions = new Map<string, IrFunction>();
  /** The module that also describes the types that no code uses. Its nodes have other numbers. */
  readonly withAllTypes: () => IrModule;

  constructor(text: string, withAllTypes?: () => IrModule) {
    this.withAllTypes = withAllTypes ?? (() => this);
    this.lines = text.split('\n');
    for (let at = 0; at < this.lines.length; at++) {
      if (!this.lines[at]!.startsWith('define ')) continue;
      const fn = parseFunction(this.lines, at);
      this.functions.set(fn.name, fn);
      at = fn.end;
    }
  }

  /** Clang 15 and later write every pointer as `ptr`. */
  readonly #opaquePointers = lazy(() =>
    this.lines.some((line) => /^[^!].*[ (]ptr[ ,]/.test(line.replace(/"[^"]*"/g, ''))),
  );

  pointerTo(type: string): string {
    return this.#opaquePointers() ? 'ptr' : `${type}*`;
  }

  /** The text of each metadata node, by its name, such as `!12`. */
  readonly metadata = lazy(() => {
    const nodes = new Map<string, string>();
    for (const line of this.lines) {
      const at = line[0] === '!' ? line.indexOf(' = ') : -1;
      if (at > 0) nodes.set(line.slice(0, at), line.slice(at + 3));
    }
    return nodes;
  });

  /** One field of a debug node, such as `line` or `scope`, as it is written. */
  field(node: string | undefined, name: string): string | undefined {
    const text = this.metadata().get(node ?? '') ?? '';
    const fields = splitOutside(text.slice(text.indexOf('(') + 1), ',').parts;
    return fields.find((field) => field.startsWith(`${name}: `))?.slice(name.length + 2);
  }

  /** The members of a node that is a list. */
  list(node: string | undefined): string[] {
    return splitOutside((this.metadata().get(node ?? '') ?? '').replace(/^[^{]*\{/, ''), ',').parts;
  }

  /** The path of the file that a debug node stands in. */
  fileOf(node: string | undefined): string | undefined {
    const file = this.field(node, 'file');
    const name = this.field(file, 'filename');
    return name && resolve(unquote(this.field(file, 'directory') ?? '""'), unquote(name));
  }

  /** The function's `DISubprogram`. */
  debugNodeOf(fn: IrFunction): string | undefined {
    return /!dbg (!\d+)/.exec(fn.suffix)?.[1];
  }

  /** The text of each attribute group, by its number. */
  readonly #groups = lazy(() => {
    const groups = new Map<number, string>();
    for (const line of this.lines) {
      const group = line[0] === 'a' && /^attributes #(\d+) = \{ (.*) \}$/s.exec(line);
      if (group) groups.set(Number(group[1]), group[2]!);
    }
    return groups;
  });

  attributesOf(fn: IrFunction): string[] {
    return splitOutside(this.#groups().get(Number(/#(\d+)/.exec(fn.suffix)?.[1])) ?? '', ' ').parts;
  }

  /** Whether the function's attributes leave the optimiser no choice about inlining it. */
  decidesInlining(fn: IrFunction): boolean {
    return this.attributesOf(fn).some((attribute) => /^(noinline|alwaysinline|naked)$/.test(attribute));
  }

  /** The module's lines with other attributes for these functions. Each line keeps its number. */
  linesWithAttributes(changes: readonly (readonly [IrFunction, readonly string[]])[]): string[] {
    const lines = [...this.lines];
    let next = 1 + [...this.#groups().keys()].reduce((a, b) => Math.max(a, b), 0);
    for (const [{ start, suffix }, attributes] of changes) {
      const head = lines[start]!.slice(0, lines[start]!.lastIndexOf(suffix));
      lines[start] = `${head}${suffix.replace(/#\d+/, `#${next}`)} {`;
      lines.push(`attributes #${next++} = { ${attributes.join(' ')} }`);
    }
    return lines;
  }
}
