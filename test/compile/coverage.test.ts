import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { GPL, cFile } from '../support/bpf.js';
import { clangs } from '../support/objects.js';
import { root } from '../support/scratch.js';
import { counting } from '../vitest/coverage/support.js';

skipIfIncapable();

/** What the comments of a C file say. */
function expectedIn(path: string) {
  const lines: Record<number, number> = {};
  const branches: Record<number, number[][]> = {};
  for (const [index, text] of readFileSync(path, 'utf8').split('\n').entries()) {
    const [, count, rest] = /\S \/\/ (\d+)(.*)$/.exec(text) ?? [];
    if (count) lines[index + 1] = Number(count);
    if (rest) branches[index + 1] = rest.match(/[\d ]+(?=\])/g)!.map((ways) => ways.split(' ').map(Number));
  }
  return { lines, branches };
}

/** Versions of clang differ on which operand of `a || b` stands at the operator, and so on the order within a line. */
const inAnyOrder = (branches: Record<number, number[][]>) =>
  Object.entries(branches).map(([line, all]) => `${line}: ${all.map(String).sort().join(' ')}`);

test.each(clangs)('lines, branches and functions are counted exactly with %s', (clang) => {
  const path = join(root, 'test/compile/counted.bpf.c');
  const { spec, report, unmeasured } = counting(path, { clang });
  const verdicts = [[0, 1], [2], [2, 7]].flatMap((marks) => {
    const { programs, variables, close } = spec.load();
    expect(Object.keys(variables).sort()).toEqual(['early', 'late', 'sink']);
    expect(variables.early.get()).toBe(3);
    const results = marks.map((mark) => programs.walk.run({ ctx: { mark } }).retval);
    close();
    return results;
  });

  expect(verdicts).toEqual([0, 0, 9, 9, 1]);
  expect(unmeasured).toEqual([]);
  const expected = expectedIn(path);
  expect(report().lines).toEqual(expected.lines);
  expect(inAnyOrder(report().branches)).toEqual(inAnyOrder(expected.branches));
  expect(report().functions).toEqual({
    twice: 10,
    odd: 10,
    six: 10,
    unused: 0,
    note: 5,
    leave: 5,
    landing: 2,
    walk: 5,
  });
});

test.each(clangs)("libbpf's macros add no function and no branch with %s", (clang) => {
  const path = cFile(`#include <bpf/bpf_tracing.h>
    #include <bpf/bpf_core_read.h>
    struct sk_buff { __u8 pkt_type: 3; } __attribute__((preserve_access_index));
    SEC("raw_tp/kfree_skb") int BPF_PROG(freed, struct sk_buff *skb, long reason) {
      bpf_printk("%ld", reason); // 1
      return BPF_CORE_READ_BITFIELD_PROBED(skb, pkt_type); // 1
    }
    ${GPL}`);
  const { spec, report, unmeasured } = counting(path, { clang });
  const { programs, close } = spec.load();
  programs.freed.run({ args: [0, 1] });
  close();

  expect(unmeasured).toEqual([]);
  expect(report()).toEqual({ ...expectedIn(path), functions: { freed: 1 } });
});

test.each(clangs)('a counter does not make %s load again what the program has checked', (clang) => {
  const path = cFile(`int table[4] = { 5, 6, 7, 8 };
    SEC("tc") int pick(struct __sk_buff *skb) {
      if (skb->mark < 4) // 1 [1 0]
        return table[skb->mark]; // 1
      return 0; // 0
    }`);
  const { spec, report, unmeasured } = counting(path, { clang, flags: ['-fno-strict-aliasing'] });
  const { programs, close } = spec.load();
  expect(programs.pick.run({ ctx: { mark: 2 } }).retval).toBe(7);
  close();

  expect(unmeasured).toEqual([]);
  expect(report()).toMatchObject(expectedIn(path));
});

test.each(clangs)('a choice between a map value and a field of the context is measured with %s', (clang) => {
  const path = cFile(`struct settings { __u32 unused, port; };
    struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, __u32); __type(value, struct settings); } all SEC(".maps");
    SEC("tc") int port(struct __sk_buff *skb) {
      struct settings *own = bpf_map_lookup_elem(&all, &(__u32){ 0 }); // 1
      if (!own) // 1 [0 1]
        return -1; // 0
      return own->port ? own->port : skb->ifindex; // 1 [0 1]
    }`);
  const { spec, report, unmeasured } = counting(path, { clang });
  const { programs, close } = spec.load();
  programs.port.run();
  close();

  expect(unmeasured).toEqual([]);
  expect(report()).toMatchObject(expectedIn(path));
});
