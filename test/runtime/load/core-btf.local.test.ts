/** What libbpf makes of a subset of the kernel's types, as bpftool shows it. bpftool sees only the local kernel. */
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { findClang } from '../../../src/compile/clang/driver.js';
import { skipIfIncapable } from '../../../src/index.js';
import { KERNEL_BTF_PATH, kernelBtf } from '../../../src/kernel/kernel-btf.js';
import { loadObject, programId } from '../../../src/kernel/load.js';
import type { LoadedObject } from '../../../src/kernel/load.js';
import { cTypeOf } from '../../../src/object/ctype-from-btf.js';
import type { StructType } from '../../../src/object/ctype.js';
import { readObject } from '../../../src/object/read.js';
import { coreTypesFor } from '../../../src/runtime/load/core-btf.js';
import { cFile, fixture, objectOf } from '../../support/bpf.js';
import { shell } from '../../support/scratch.js';

skipIfIncapable();

const source = fixture('relocations');
const typesFor = (bytes: Uint8Array) => coreTypesFor(readObject(bytes));

/** The instructions that the kernel got, as bpftool shows them. */
function relocated(bytes: Uint8Array, btf?: Uint8Array) {
  const programs = [{ name: 'relocate', type: 17, attachType: 0, flags: 0 }];
  const loaded = loadObject({ bytes, name: 'core', programs, maps: [], btf }) as LoadedObject;
  const id = programId(loaded.programs.get('relocate')!);
  const dump = shell(['bpftool', 'prog', 'dump', 'xlated', 'id', String(id)]);
  loaded.close();
  expect(dump).toMatchObject({ status: 0, stdout: expect.stringContaining('exit') });
  return dump.stdout.replace(/map\[id:\d+\]/g, 'map');
}

function expectSameInstructions(bytes: Uint8Array) {
  const btf = typesFor(bytes)!;
  expect(btf.length).toBeLessThan(readFileSync(KERNEL_BTF_PATH).length / 10);
  expect(relocated(bytes, btf)).toBe(relocated(bytes));
}

describe("a subset of the kernel's types gives the same instructions as all of them", () => {
  // Clang 14 has no bpf_core_type_matches().
  test('for each kind of relocation', () => {
    expectSameInstructions(objectOf(source, { clang: findClang('clang-19') }));
  });

  test("for the last integer field and the size of each of 40 of the kernel's structs", () => {
    const btf = kernelBtf()!;
    const unique = [...btf.named('struct')].filter(([name, ids]) => ids.length === 1 && /^[a-z]\w+$/.test(name));
    const fields = unique
      .filter((_, index) => index % Math.floor(unique.length / 80) === 0)
      .flatMap(([name, [id]]) => {
        const { members } = cTypeOf(btf, id) as StructType;
        const field = members.findLast(({ type }) => type.kind === 'integer' && !type.enumerators);
        return field ? [[`struct ${name}___own`, field.name]] : [];
      })
      .slice(0, 40);
    expect(fields).toHaveLength(40);
    const reads = fields.map(
      ([type, field]) => `{ ${type} { int ${field}; } __attribute__((preserve_access_index)) *p = 0;
        sink = __builtin_preserve_field_info(p->${field}, 0); sink = __builtin_preserve_type_info(*p, 1); }`,
    );
    expectSameInstructions(
      objectOf(cFile(`volatile int sink; SEC("raw_tp") int relocate(void *ctx) { ${reads.join('\n')} return 0; }`)),
    );
  });
});

test('libbpf does relocate against the types that it is given', () => {
  const bytes = objectOf(source);
  // Against the object's own types, nothing moves.
  expect(relocated(bytes, readObject(bytes).btf!.bytes())).not.toBe(relocated(bytes));
});

test('a type that the kernel lacks gives the same instructions too', () => {
  const bytes = objectOf(source, { define: { MISSING_TYPE: true } });
  expect(relocated(bytes, typesFor(bytes))).toBe(relocated(bytes));
});
