/** Turns C files and objects into modules whose default export is a spec. */
import { basename, resolve } from 'node:path';
import type { CompileError, CompileOptions } from '../../compile/clang/driver.js';
import { inspect } from './inspect.js';
import type { Inspection } from './inspect.js';
import { optionsAsJson } from './messages.js';

export const isImportable = (id: string): boolean => /^[^\0?]*\.[co]$/.test(id);

/** A function that is never called. `vitest related` follows imports only, and these give it the headers. */
const mention = (headers: readonly string[]): string =>
  `() => [${headers.map((header) => `import(${JSON.stringify(header)})`).join(', ')}];`;

/** Thrown by the module and not by the plugin, the error leaves the module in the graph, with its headers watched. */
function throwing({ name, message, file, line, column }: CompileError): string {
  const stack = `${name}: ${message}\n    at ${resolve(file!)}:${line}:${column}`;
  return `throw Object.assign(new Error(${JSON.stringify(message)}), ${JSON.stringify({ name, stack })});`;
}

export class Imports {
  readonly options: CompileOptions;
  readonly #known = new Map<string, Inspection>();

  /** Those that a module has named, as against those that vitest loaded to learn about them. */
  readonly named = new Set<string>();

  constructor(options: CompileOptions) {
    this.options = options;
  }

  /** The options that go with a file. An object is compiled already, and takes none. */
  optionsFor(path: string): CompileOptions {
    return path.endsWith('.c') ? this.options : {};
  }

  moduleOf(path: string): Inspection & { code: string } {
    const found: Inspection = path.endsWith('.c') ? inspect(path, this.options) : { headers: [] };
    this.#known.set(path, found);
    const options = optionsAsJson(this.optionsFor(path));
    const code = [
      "import { openSpec } from 'ebpftest';",
      ...(found.error ? [throwing(found.error)] : []),
      ...(found.headers.length > 0 ? [mention(found.headers)] : []),
      `export default openSpec(${JSON.stringify(path)}, ${options});`,
    ];
    return { ...found, code: code.join('\n') };
  }

  /** The imported files that include this one. */
  including(header: string): string[] {
    return [...this.#known].filter(([, { headers }]) => headers.includes(header)).map(([path]) => path);
  }

  /** The imported files that this new file may mend, or in which it may take the place of another header. */
  awaiting(created: string): string[] {
    const name = basename(created);
    return [...this.#known]
      .filter(
        ([, { lacking, headers }]) =>
          (lacking && /\.[ch]$/.test(name)) ||
          headers.some((header) => header !== created && basename(header) === name),
      )
      .map(([path]) => path);
  }
}
