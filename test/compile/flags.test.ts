import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { projectFlags, splitCommand } from '../../src/compile/clang/flags.js';
import { openSpec, skipIfIncapable } from '../../src/index.js';
import type { CompileOptions } from '../../src/index.js';
import { scratch, thrownBy } from '../support/scratch.js';

skipIfIncapable();

test.each([
  { command: `-DA='"a b"' -DB=\\"c\\"`, words: ['-DA="a b"', '-DB="c"'] },
  { command: '"-DA=\\"\\n\\"" \\\n\t-O2', words: ['-DA="\\n"', '-O2'] },
  { command: "-o -| llc '-DA=1|2'", words: ['-o', '-', '|', 'llc', '-DA=1|2'] },
  { command: '$(rm x) `rm y`', words: ['$(rm', 'x)', '`rm', 'y`'] },
])('$command is split as a shell would', ({ command, words }) => {
  expect(splitCommand(command)).toEqual(words);
});

test('a quote that nothing closes is refused', () => {
  expect(() => splitCommand("-DA='b")).toThrow("a ' that nothing closes");
});

test.each([
  { command: 'ccache clang -O2 -MD -MF a.d -c src/a.c -o out/a.o', flags: '-O2' },
  { command: '-I a.c -include a.c -x c $<', flags: '-I a.c -include a.c' },
  { command: '--target=x86_64-linux-gnu -Wall', flags: '-Wall' },
  { command: '-target bpfel -fcolor-diagnostics', flags: '-target bpfel' },
  { command: '-emit-llvm -o - | opt -O2 | llc -march=bpf -mcpu v3 -filetype=obj -o a.o', flags: '-mcpu=v3' },
  { command: '-S | llc-19 -mattr=+alu32 > a.o', flags: '-Xclang -target-feature -Xclang +alu32' },
  { command: '-S | llc -bpf-stack-size=256 -O2', flags: '-mllvm -bpf-stack-size=256' },
  {
    command: 'mkdir -p out && clang -Wall -c a.c -o a.ll && llc -mcpu=v2 a.ll && strip -g a.o',
    flags: '-Wall -mcpu=v2',
  },
])('$command comes to $flags', ({ command, flags }) => {
  expect(projectFlags(splitCommand(command), '/project/src/a.c').flags.join(' ')).toBe(flags);
});

const PROGRAM = `#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>
#include "limit.h"
SEC("tc") int limit(struct __sk_buff *skb) { return LIMIT + EXTRA; }`;

const resultOf = (path: string, options: CompileOptions = {}) =>
  openSpec(path, options).load().programs.limit.run().retval;

describe('a project', () => {
  const directory = scratch({ 'src/a.bpf.c': PROGRAM, 'include/limit.h': '#define LIMIT 70' });
  const source = join(directory, 'src/a.bpf.c');
  const command = 'clang -O2 -g -target bpf -Iinclude -DEXTRA=4 -c src/a.bpf.c -o out/a.o';
  const entry = (fields: object) => ({ directory, file: 'src/a.bpf.c', ...fields });
  const database = (content: unknown) => ({
    compileCommands: join(scratch({ 'compile_commands.json': JSON.stringify(content) }), 'compile_commands.json'),
  });

  test('takes a command from make, in its folder', () => {
    expect(resultOf(source, { flags: command, cwd: directory })).toBe(74);
  });

  test('follows the cd that a command starts with', () => {
    expect(resultOf(source, { flags: `cd ${directory}/src && cd .. && ${command}` })).toBe(74);
  });

  test("is read as for this machine where only llc is told of BPF, and with llc's CPU", () => {
    const native = process.arch === 'arm64' ? '__aarch64__' : '__x86_64__';
    // Only v3 has a 32-bit atomic exchange.
    const extra = `'-DEXTRA=${native} + __sync_lock_test_and_set(&(int){ skb->mark }, 1)'`;
    const flags = `clang -Iinclude ${extra} -O2 -emit-llvm -c src/a.bpf.c -o - | llc -march=bpf -mcpu=v3 -o a.o`;
    expect(resultOf(source, { flags, cwd: directory })).toBe(71);
  });

  test("is told of make's variables", () => {
    expect(() => resultOf(source, { flags: '$(CFLAGS) -O2' })).toThrow('only make can expand');
  });

  test.each([
    { form: 'a command', entries: [entry({ command })] },
    { form: 'arguments', entries: [entry({ arguments: command.split(' ') })] },
    { form: 'a native build beside it', entries: [entry({ command: 'cc -c src/a.bpf.c' }), entry({ command })] },
    { form: 'two outputs', entries: [entry({ command }), entry({ command: command.replace('out/', 'debug/') })] },
  ])('takes its flags from a database with $form', ({ entries }) => {
    expect(resultOf(source, database(entries))).toBe(74);
  });

  test.each([
    { content: [], message: 'has no entry for it' },
    { content: [entry({ command }), entry({ command: `${command} -DMORE` })], message: 'compiles it in 2 ways' },
    { content: {}, message: 'not a list of commands' },
    { content: [null, entry({})], message: 'neither arguments nor a command' },
  ])('is told of a database that $message', ({ content, message }) => {
    expect(() => resultOf(source, database(content))).toThrow(message);
  });
});

describe('in another folder', () => {
  const open = (header: string) => {
    const cwd = scratch({ 'a.bpf.c': PROGRAM, 'include/limit.h': header });
    return {
      header: join(cwd, 'include/limit.h'),
      run: () => resultOf(join(cwd, 'a.bpf.c'), { cwd, flags: '-Iinclude -DEXTRA=0' }),
    };
  };

  test('a changed header is seen', () => {
    const { header, run } = open('#define LIMIT 1');
    run();
    writeFileSync(header, '#define LIMIT 2');
    expect(run()).toBe(2);
  });

  test("an error has its header's whole path", () => {
    const { header, run } = open('#error no');
    expect(thrownBy(run).file).toBe(header);
  });
});

describe('vmlinux.h', () => {
  const folder = scratch({
    'a.bpf.c':
      '#include "vmlinux.h"\n__attribute__((section("tc"))) int limit(void *skb) { return sizeof(struct iphdr); }',
    'own/vmlinux.h': '',
  });
  const size = () => resultOf(join(folder, 'a.bpf.c'), { include: [join(folder, 'own')] });

  test("is made from the kernel's types where the project has none", () => {
    rmSync(join(folder, 'own/vmlinux.h'));
    expect(size()).toBe(20);
  });

  test("is the project's as soon as it has one", () => {
    writeFileSync(join(folder, 'own/vmlinux.h'), 'struct iphdr { char bytes[7]; };');
    expect(size()).toBe(7);
  });
});
