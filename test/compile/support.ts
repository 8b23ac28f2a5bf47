import { CSource } from '../../src/compile/c-source.js';
import type { CompileOptions } from '../../src/compile/clang/driver.js';
import { variablesOf } from '../../src/object/declarations.js';
import { readObject } from '../../src/object/read.js';
import { decode } from '../../src/values/decode.js';

/** The initial value of the first variable of a C file. */
export function valueOf(path: string, options: CompileOptions = {}) {
  const [{ type, section, offset }] = variablesOf(readObject(new CSource(path, options).object().bytes));
  return decode(type, section.bytes.subarray(offset));
}
