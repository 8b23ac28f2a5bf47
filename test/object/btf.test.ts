import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { KERNEL_BTF_PATH } from '../../src/kernel/kernel-btf.js';
import { KINDS } from '../../src/object/btf-types.js';
import type { BtfType } from '../../src/object/btf-types.js';
import { Btf } from '../../src/object/btf.js';
import { cTypeOf } from '../../src/object/ctype-from-btf.js';
import { mapsOf } from '../../src/object/declarations.js';
import { programsOf } from '../../src/object/model.js';
import { readObject } from '../../src/object/read.js';
import { bytesAt, libbpf, withObject } from '../support/libbpf.js';
import { samples } from '../support/objects.js';
import { scratch } from '../support/scratch.js';

const SIZED = ['int', 'float', 'ptr', 'array', 'struct', 'union', 'enum', 'enum64'];

/** Every `step`th type has the kind, name and size that libbpf finds. */
function expectAsLibbpf(btf: Btf, raw: Uint8Array, step = 1) {
  const theirs = libbpf.btf__new(Buffer.from(raw), raw.length);
  expect(btf.count).toBe(libbpf.btf__type_cnt(theirs));
  const [found, expected]: string[][] = [[], []];
  for (let id = 1; id < btf.count; id += step) {
    const { kind, name } = btf.type(id);
    const sized = SIZED.includes(btf.type(btf.resolve(id)).kind);
    found.push(`${id} ${kind} ${name} ${sized && cTypeOf(btf, id).size}`);
    const record = bytesAt(libbpf.btf__type_by_id(theirs, id), 12);
    const theirName = libbpf.btf__name_by_offset(theirs, record.readUInt32LE(0));
    expected.push(`${id} ${KINDS[record[7] & 31][0]} ${theirName} ${sized && libbpf.btf__resolve_size(theirs, id)}`);
  }
  libbpf.btf__free(theirs);
  expect(found).toEqual(expected);
}

/** A record as `bpftool btf dump` prints it. */
function printed(type: BtfType, id: number) {
  const name = (item: { name: string }) => `'${item.name || '(anon)'}'`;
  const listing = (head: string, lines: string[]) => [`${head} vlen=${lines.length}`, ...lines].join('\n\t');
  const details = (): string => {
    switch (type.kind) {
      case 'int': {
        const encoding = type.signed ? 'SIGNED' : type.bool ? 'BOOL' : '(none)';
        return `size=${type.size} bits_offset=${type.bitOffset} nr_bits=${type.bits} encoding=${encoding}`;
      }
      case 'float':
        return `size=${type.size}`;
      case 'array':
        return `type_id=${type.type} index_type_id=${type.indexType} nr_elems=${type.length}`;
      case 'struct':
      case 'union':
        return listing(
          `size=${type.size}`,
          type.members.map(
            (m) =>
              `${name(m)} type_id=${m.type} bits_offset=${m.bitOffset}${m.bitSize ? ` bitfield_size=${m.bitSize}` : ''}`,
          ),
        );
      case 'enum':
      case 'enum64': {
        const suffix = type.kind === 'enum' ? '' : type.signed ? 'LL' : 'ULL';
        const values = type.values.map((item) => `${name(item)} val=${item.value}${suffix}`);
        return listing(`encoding=${type.signed ? 'SIGNED' : 'UNSIGNED'} size=${type.size}`, values);
      }
      case 'fwd':
        return `fwd_kind=${type.union ? 'union' : 'struct'}`;
      case 'func':
      case 'var':
        return `type_id=${type.type}${type.kind === 'var' ? ',' : ''} linkage=${['static', 'global', 'extern'][type.linkage]}`;
      case 'func_proto':
        return listing(
          `ret_type_id=${type.type}`,
          type.parameters.map((item) => `${name(item)} type_id=${item.type}`),
        );
      case 'datasec':
        return listing(
          `size=${type.size}`,
          type.variables.map((v) => `type_id=${v.type} offset=${v.offset} size=${v.size}`),
        );
      case 'decl_tag':
        return `type_id=${type.type} component_idx=${type.component}`;
      default:
        return `type_id=${'type' in type && type.type}`;
    }
  };
  return `[${id}] ${type.kind.toUpperCase()} ${name(type)} ${details()}`;
}

function expectAsBpftool(btf: Btf, path: string) {
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const dump = execFileSync('bpftool', ['btf', 'dump', 'file', path], { encoding: 'utf8', maxBuffer: 2 ** 28, env });
  const records = dump
    .replace(/ \((VAR|FUNC) '.*'\)$/gm, '')
    .replaceAll('encoding=CHAR', 'encoding=(none)')
    .trimEnd()
    .split(/\n(?=\[)/);
  expect(records).toHaveLength(btf.count - 1);
  const wrong = records.findIndex((record, i) => record !== printed(btf.type(i + 1), i + 1));
  const index = Math.max(wrong, 0);
  expect(printed(btf.type(index + 1), index + 1)).toBe(records[index]);
}

describe.each(samples)('$name', ({ bytes }) => {
  test('has the types that libbpf and bpftool find', () => {
    const folder = scratch({ 'x.o': bytes() });
    execFileSync('llvm-objcopy', ['--dump-section', '.BTF=btf', 'x.o'], { cwd: folder });
    const btf = readObject(bytes()).btf!;
    expectAsLibbpf(btf, readFileSync(join(folder, 'btf')), Math.ceil(btf.count / 500));
    expectAsBpftool(btf, join(folder, 'btf'));
  });

  test('has the maps and programs that libbpf finds', () => {
    const object = readObject(bytes());
    const ours = mapsOf(object).map((m) => [m.name, m.type, m.key.size, m.value.size, m.maxEntries, m.flags]);
    withObject(bytes(), ({ maps, programs }) => {
      const fields = ['name', 'type', 'key_size', 'value_size', 'max_entries', 'map_flags'];
      const declared = maps.filter((map) => !libbpf.bpf_map__is_internal(map));
      expect(ours.sort()).toEqual(
        declared.map((map) => fields.map((field) => libbpf[`bpf_map__${field}`](map))).sort(),
      );
      expect(programsOf(object).map(({ name }) => name)).toEqual(programs.map((p) => libbpf.bpf_program__name(p)));
    });
  });
});

test("the kernel's own types are those that libbpf and bpftool find, and all of them can be laid out", () => {
  const raw = readFileSync(KERNEL_BTF_PATH);
  const btf = Btf.read(raw);
  btf.validate();
  for (let id = 1; id < btf.count; id++) cTypeOf(btf, id);
  expectAsBpftool(btf, KERNEL_BTF_PATH);
  expectAsLibbpf(btf, raw, 7);
});
