/** Writes the text of a first test for a C file or object. */
import { basename, dirname, isAbsolute, relative } from 'node:path';
import type { CompileOptions } from '../../compile/clang/driver.js';

export interface ListedProgram {
  readonly name: string;
  /** Missing where its section does not tell. */
  readonly type: string | undefined;
}

/** The types whose programs have something to work on when `run()` is given nothing: a default packet, or zeros. */
const NEEDS_NO_INPUT =
  /^(xdp|tc|action|socket|cgroup_skb|lwt_(in|out|xmit)|flow_dissector|sk_lookup|netfilter|kprobe|tracepoint|raw_tp|perf_event)$/;

/** As a string literal, in single quotes. */
export const quote = (text: string): string =>
  `'${JSON.stringify(text).slice(1, -1).replaceAll('\\"', '"').replaceAll("'", "\\'")}'`;

const isIdentifier = (name: string): boolean => /^[A-Za-z_$][\w$]*$/.test(name);

/** A path as a relative URL, which is the same text unless it has characters such as `#`. */
const asUrl = (path: string): string => path.split('/').map(encodeURIComponent).join('/');

export const canImport = (file: string): boolean => asUrl(basename(file)) === basename(file);

/** The text of an object of options, or nothing if there are none. `pathText` gives that of a folder or file. */
export function optionsText(options: CompileOptions, pathText: (path: string) => string): string {
  const { include, define, flags, compileCommands, clang } = options;
  const macros = Object.entries(define ?? {}).map(
    ([name, value]) => `${isIdentifier(name) ? name : quote(name)}: ${value === true ? 'true' : quote(String(value))}`,
  );
  const fields = [
    include && `include: [${include.map((folder) => pathText(String(folder))).join(', ')}]`,
    define && `define: { ${macros.join(', ')} }`,
    flags && `flags: [${[flags].flat().map(quote).join(', ')}]`,
    compileCommands && `compileCommands: ${pathText(String(compileCommands))}`,
    clang && `clang: ${quote(clang)}`,
  ].filter(Boolean);
  return fields.length > 0 ? `{ ${fields.join(', ')} }` : '';
}

function opening(file: string, options: CompileOptions | undefined): string {
  if (!options)
    return `import { skipIfIncapable } from 'ebpftest';\nimport spec from './${basename(file)}';\n\nskipIfIncapable();`;
  const url = (path: string): string =>
    isAbsolute(path) ? quote(path) : `new URL(${quote(`./${asUrl(relative(dirname(file), path))}`)}, import.meta.url)`;
  const args = [url(relative('.', file)), file.endsWith('.c') && optionsText(options, url)].filter(Boolean);
  return `import { openSpec, skipIfIncapable } from 'ebpftest';\n\nskipIfIncapable();\nconst spec = openSpec(${args.join(', ')});`;
}

function testOf({ name, type }: ListedProgram): string {
  const load = `spec.load({ programs: [${quote(name)}] })`;
  if (type === undefined)
    return `// Its section names no type of program. Give one: spec.load({ types: { ${name}: 'tc' } }).\ntest.todo(${quote(`${name} loads`)});`;
  if (!NEEDS_NO_INPUT.test(type))
    return `test(${quote(`${name} loads`)}, () => {\n  // To run it, give it input: see node_modules/ebpftest/docs/tracing.md.\n  expect(${load}.programs).toHaveProperty([${quote(name)}]);\n});`;
  const run = `programs${isIdentifier(name) ? `.${name}` : `[${quote(name)}]`}.run`;
  return `test(${quote(`${name} runs`)}, () => {
  const { programs } = ${load};

  // This throws if it cannot run. Next, give it input and check its result:
  // expect(${run}({ ... }).retval).toBe(...);
  ${run}();
});`;
}

/**
 * With `options` the test opens the file itself, and without them it imports the file through the plugin. `programs`
 * is empty where the file could not be compiled.
 */
export function firstTest(file: string, programs: readonly ListedProgram[], options?: CompileOptions): string {
  const tests =
    programs.length > 0
      ? programs.map(testOf)
      : [
          `test(${quote(`${basename(file)} loads`)}, () => {\n  expect(Object.keys(spec.load().programs)).not.toEqual([]);\n});`,
        ];
  return `import { expect, test } from 'vitest';\n${[opening(file, options), ...tests].join('\n\n')}\n`;
}
