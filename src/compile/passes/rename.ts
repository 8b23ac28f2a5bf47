/** Gives static functions other names. */
import type { IrModule } from '../ir/module.js';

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
