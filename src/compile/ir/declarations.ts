/** What the C only declares: its own names for helpers, and functions that another file or the kernel defines. */
import { readFileSync } from 'node:fs';
import { getOrCreate } from '../../support/memo.js';
import { splitOutside } from './module.js';
import type { IrModule } from './module.js';

const helperLists = new WeakMap<IrModule, Map<string, number>>();

/** By the name of each pointer that is set to a small number, which is how C declares a helper: that number. */
export function helpersDeclaredIn(ir: IrModule): ReadonlyMap<string, number> {
  return getOrCreate(helperLists, ir, () => {
    const found = ir.lines.map(
      (line) => line[0] === '@' && /^@([\w$]+) = [^"]* inttoptr \(i64 (\d{1,3}) to /.exec(line),
    );
    return new Map(found.flatMap((match) => (match ? [[match[1]!, Number(match[2])] as const] : [])));
  });
}

const TYPE_WORD = /^(void|char|short|int|long|signed|unsigned|_Bool|bool|const|volatile|struct|union|enum|restrict)$/;

/** Missing where the text of a parameter is only a type. */
function nameIn(parameter: string): string | undefined {
  const words = parameter.replace(/\[.*|\b__attribute__\b.*|\b__arg_\w+/gs, '').match(/\w+/g) ?? [];
  const [before, last = ''] = [words.at(-2), words.at(-1)];
  const hasType = words.slice(0, -1).some((word) => !/^(const|volatile)$/.test(word));
  const isName = hasType && !TYPE_WORD.test(last) && !/^(struct|union|enum)$/.test(before ?? '');
  return isName && !parameter.includes('(') ? last : undefined;
}

/** The names of a declared function's parameters. Clang keeps none, so they are read from the line that declares it. */
export function declaredParameterNames(ir: IrModule, name: string): (string | undefined)[] {
  const declaration = ir.lines.find((line) => line.startsWith('declare ') && line.includes(` @${name}(`));
  const node = /!dbg (!\d+)/.exec(declaration ?? '')?.[1];
  const path = ir.fileOf(node);
  let text: string;
  try {
    text = readFileSync(path!, 'utf8');
  } catch {
    // The file's path may have been remapped. Its parameters then go by their numbers.
    return [];
  }
  const from = Number(ir.field(node, 'line')) - 1;
  const lines = text
    .split('\n')
    .slice(from, from + 20)
    .join('\n')
    .replace(/\/\*.*?\*\/|\/\/[^\n]*/gs, ' ');
  const start = new RegExp(`\\b${name.replace(/\W/g, '\\$&')}\\s*\\(`).exec(lines);
  return start ? splitOutside(lines.slice(start.index + start[0].length), ',').parts.map(nameIn) : [];
}
