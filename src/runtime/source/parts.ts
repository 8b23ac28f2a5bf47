/** The files that a spec is made of, and how their objects become one. */
import { basename } from 'node:path';
import { CSource } from '../../compile/c-source.js';
import { pathOf } from '../../compile/clang/driver.js';
import type { CompileOptions } from '../../compile/clang/driver.js';
import { linkObjects } from '../../kernel/libbpf-tools.js';
import { kfuncsDeclaredBy, withKfuncsListed, withKfuncsUnlisted, withWeakBindingsOf } from '../../object/link-fixes.js';
import type { BpfObject } from '../../object/model.js';
import { writeObject } from '../../object/write.js';
import { copyOf, isBytes } from '../../support/bytes.js';
import { withErrorContext } from '../../support/errors.js';
import { lazy } from '../../support/memo.js';
import { openObject } from './build.js';
import { readObjectFile } from './object-file.js';
import { vmlinuxFolder } from './vmlinux.js';

/** A C file or an object, by path or file URL, or an object's bytes. */
export type SourceFile = string | URL | Uint8Array;

export interface OpenedObject {
  readonly object: BpfObject;
  readonly bytes: Uint8Array;
}

export class Part {
  readonly name: string;
  readonly path: string | undefined;
  readonly c: CSource | undefined;
  readonly #given: Uint8Array | undefined;

  /** `c` stands for a C file that is open already. */
  constructor(file: SourceFile, options: CompileOptions, c?: CSource) {
    this.#given = isBytes(file) ? copyOf(file) : undefined;
    this.path = isBytes(file) ? undefined : pathOf(file);
    this.name = this.path ? basename(this.path) : 'the object';
    this.c = c ?? (this.path?.endsWith('.c') ? new CSource(this.path, options, vmlinuxFolder) : undefined);
  }

  /** Its object, as the user built it or would. */
  readonly plain = lazy((): OpenedObject =>
    this.open(this.#given ?? this.c?.object().bytes ?? this.#opening(() => readObjectFile(this.path!))),
  );

  open(bytes: Uint8Array): OpenedObject {
    return this.#opening(() => openObject(bytes));
  }

  #opening<T>(action: () => T): T {
    return withErrorContext(`Cannot open ${this.path ?? 'these bytes'}`, action);
  }
}

/** `objects` has one for each part. Each has passed our reader, so libbpf gets no damaged one. */
export function linked(parts: readonly Part[], objects: readonly OpenedObject[]): OpenedObject {
  if (objects.length === 1) return objects[0]!;
  const declared = objects.map(({ object }) => kfuncsDeclaredBy(object));
  const kfuncs = new Set(declared.flat());
  const areShared = kfuncs.size < declared.flat().length;
  const inputs = objects.map(({ object, bytes }, index) => ({
    name: parts[index]!.name,
    bytes: areShared && declared[index]!.length > 0 ? writeObject(withKfuncsUnlisted(object)) : bytes,
  }));
  const open = (bytes: Uint8Array): OpenedObject =>
    withErrorContext('Cannot open the linked object', () => openObject(bytes));
  const joined = open(linkObjects(inputs));
  const whole = areShared ? open(writeObject(withKfuncsListed(joined.object, kfuncs))) : joined;
  // The linker drops DWARF, which alone has the signs of clang 14's enums.
  const lookups = objects.flatMap(({ object }) => object.btf?.enumLookup ?? []);
  if (whole.object.btf && lookups.length > 0)
    whole.object.btf.enumLookup = (type) => lookups.map((lookup) => lookup(type)).find(Boolean);
  const own = objects.map(({ object }) => object);
  return { bytes: whole.bytes, object: withWeakBindingsOf(own, whole.object) };
}
