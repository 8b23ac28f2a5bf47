/** Gives static functions other names. */
import type { IrModule } from '../ir/module.js';

/** A name for one file's static function that no other file's has. Messages show it. */
export const nameInFile = (name: string, file: string): string => `${name}__in_file_${file.replace(/\W/g, '_')}`;

/** What the C calls a function that `nameInFile()` may have named. */
export const nameAsWritten = (name: string): string => name.replace(/__in_file_\w+$/, '');

/** The module's text. The name in a function's debug node changes too, since the linker looks for that in the BTF. */
export function renameFunctions(ir: IrModule, renames: Readonly<Record<string, string>>): string {
  const names = new Map(Object.entries(renames));
  const nodes = new Map([...names].map(([name, next]) => [`${ir.debugNodeOf(ir.functions.get(name)!)} =`, next]));
  const lines = ir.lines.map((line) => {
    if (line[0] !== '!')
      return line.replace(/"[^"]*"|@([\w.$-]+)/g, (whole, name: string) =>
        names.has(name) ? `@${names.get(name)}` : whole,
      );
    const next = nodes.get(line.slice(0, line.indexOf('=') + 1));
    return next ? line.replace(/\bname: "[^"]*"/, () => `name: "${next}"`) : line;
  });
  return lines.join('\n');
}
