import { describe, expect, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { readBtfExt } from '../../src/object/btf-ext.js';
import { readElf } from '../../src/object/elf-reader.js';
import { readObject } from '../../src/object/read.js';
import { writeObject } from '../../src/object/write.js';
import { bytesAt, libbpf, withObject } from '../support/libbpf.js';
import { samples } from '../support/objects.js';

const rewritten = (bytes: Uint8Array) => writeObject(readObject(bytes));

function records(bytes: Uint8Array) {
  const ext = readElf(bytes).sections.find(({ name }) => name === '.BTF.ext');
  return ext
    ? readBtfExt(ext.bytes, readObject(bytes).btf!)
    : { functions: new Map(), lines: new Map(), core: new Map() };
}

/** Each program as libbpf hands it to the kernel: joined with its subprograms, with maps and CO-RE filled in. */
function relocated(bytes: Uint8Array) {
  return withObject(bytes, ({ object, programs }) => ({
    outcome: libbpf.bpf_object__load(object),
    programs: programs.map((program) => [
      libbpf.bpf_program__name(program),
      bytesAt(libbpf.bpf_program__insns(program), libbpf.bpf_program__insn_cnt(program) * 8)
        .toString('hex')
        .match(/.{16}/g),
    ]),
  }));
}

describe.each(samples)('$name, read and written', ({ bytes }) => {
  test('keeps its function, line and CO-RE records', () => {
    expect(records(rewritten(bytes()))).toEqual(records(bytes()));
  });

  test('does not change a second time', () => {
    const once = rewritten(bytes());
    expect(readElf(rewritten(once)).symbols.map(({ name, value }) => [name, value])).toEqual(
      readElf(once).symbols.map(({ name, value }) => [name, value]),
    );
  });

  test('gives libbpf the same instructions', () => {
    skipIfIncapable();
    expect(relocated(rewritten(bytes()))).toEqual(relocated(bytes()));
  });
});
