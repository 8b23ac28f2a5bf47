/** What clang must not do otherwise just because a function is kept as a real call. */
import { describe, expect, test } from 'vitest';
import { ANY, openSpec, skipIfIncapable } from '../../src/index.js';
import { cFile, objectOf } from '../support/bpf.js';
import { clangs } from '../support/objects.js';

skipIfIncapable();

const POINTERS = cFile(`
struct span { int from, to; };
struct wide { long items[3]; };
static __always_inline int length(struct span span, struct wide wide) { return span.to - span.from + wide.items[2]; }
static __always_inline int apply(int (*measure)(struct span, struct wide), int to) {
  return measure((struct span){ 1, to }, (struct wide){ { 0, 0, 100 } });
}
static const struct { const char *note; int (*measure)(struct span, struct wide); } table = { "@length", length };
SEC("tc") int as_argument(struct __sk_buff *skb) { return apply(length, skb->mark) + 1; }
SEC("tc") int from_table(struct __sk_buff *skb) { return apply(table.measure, skb->mark) + (table.note[7] == 0); }`);

const NAMESAKES = cFile(`
static int isdigit(int c) { return c >= '0' && c <= '9'; }
static int abs(int n) { return n < 0 ? -n : n; }
static unsigned long strlen(const char *text) { return text[0] ? 1 : 0; }
SEC("tc") int all(struct __sk_buff *skb) { return isdigit(skb->mark) + abs(skb->mark) + strlen("x") + strlen((char[]){ skb->mark, 0 }); }`);

const CONSTANTS = cFile(`
volatile int calls;
__weak __hidden __noinline int first(const char *text) { calls++; return text[0] ? 1 : 0; }
SEC("tc") int thrice(struct __sk_buff *skb) {
  int (*pointer)(const char *) = first;
  return first("x") + pointer("y") + first((char[]){ skb->mark, 0 });
}`);

const COLD = cFile(`
static __always_inline __attribute__((cold)) int rarely(int n) { return n; }
SEC("tc") int outer(struct __sk_buff *skb) { return rarely(skb->mark); }`);

const UNSET = cFile(`
volatile __u32 seen;
static __always_inline int parse(struct __sk_buff *skb, __u32 *port) {
  if (skb->mark == 0) return -1;
  *port = bpf_get_prandom_u32() | 1;
  return 0;
}
static __always_inline int decide(int error, __u32 port) { if (error) return 2; seen = port; return 0; }
SEC("tc") int on_error(struct __sk_buff *skb) { __u32 port; int error = parse(skb, &port); return decide(error, port); }
static __always_inline int ignore(int n, __u32 port) { return n; }
SEC("tc") int always(struct __sk_buff *skb) { __u32 port; seen = bpf_get_prandom_u32(); return ignore(1, port); }`);

const DIRECT = cFile(`
SEC("tc") int second(struct __sk_buff *skb)
{
  skb->mark = 99;
  return 2;
}
struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, 1); __type(key, int); __array(values, int (void *)); }
  next SEC(".maps") = { .values = { (void *)second } };
SEC("tc") int either(struct __sk_buff *skb)
{
  if (skb->priority) bpf_tail_call(skb, &next, 0);
  return second(skb);
}
SEC("tc") int jumps(struct __sk_buff *skb) { bpf_tail_call(skb, &next, 0); return 0; }`);

const NEXT = `struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, 1); __type(key, int); __array(values, int (void *)); }
  next SEC(".maps") = { .values = { (void *)ipv4 } };`;

const STARTS_WITH_A_LOAD = cFile(`
SEC("tc") int ipv4(struct __sk_buff *skb)
{
  skb->mark = skb->len;
  return 2;
}
${NEXT}
SEC("tc") int entry(struct __sk_buff *skb) { if (skb->priority) bpf_tail_call(skb, &next, 0); return ipv4(skb); }`);

/** Code that both programs inline, before and after the target, and a direct call that is dead. */
const SHARED = cFile(`
static __always_inline void later(struct __sk_buff *skb);
static __always_inline void earlier(struct __sk_buff *skb)
{
  __u32 ipv4_len = skb->len;
  skb->cb[0] = ipv4_len;
}
SEC("tc") int ipv4(struct __sk_buff *skb)
{
  earlier(skb);
  later(skb);
  return 2;
}
static __always_inline void later(struct __sk_buff *skb)
{
  skb->cb[1] += 1;
}
${NEXT}
static __always_inline bool by_tail_call(void) { return true; }
SEC("tc") int entry(struct __sk_buff *skb)
{
  earlier(skb);
  later(skb);
  if (!by_tail_call()) return ipv4(skb);
  bpf_tail_call(skb, &next, 0);
  return 0;
}`);

const LONG = 'n = n * 31 + noise; '.repeat(150);
const JUMPS = cFile(`
volatile int noise;
SEC("tc") int target(void *ctx) { return 7; }
struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, 1); __type(key, int); __array(values, int (void *)); }
  next SEC(".maps") = { .values = { target } };

/* Too long to inline twice, until its callee is a call. */
static __always_inline int slot_of(int n) { ${LONG} return n; }
static int called(struct __sk_buff *skb) { bpf_tail_call(skb, &next, slot_of(skb->mark)); return skb->mark; }
SEC("tc") int goes_on(struct __sk_buff *skb) { return called(skb) + called(skb); }

/* Inlined into its only caller, until it has another. */
static int inlined(struct __sk_buff *skb) { int n = skb->mark; ${LONG} bpf_tail_call(skb, &next, n); return n; }
static int unused(struct __sk_buff *skb) { return inlined(skb); }
SEC("tc") int ends(struct __sk_buff *skb) { return inlined(skb) + 100; }`);

describe.each(clangs)('%s', (clang) => {
  test.each(['as_argument', 'from_table'])(
    'a function that takes structs is reached through a pointer in %s',
    (name) => {
      const { programs, mocks } = openSpec(POINTERS, { clang }).load({ spy: ['length'] });
      expect(programs[name].run({ ctx: { mark: 5 } }).retval).toBe(105);
      mocks.length.expect({ from: 1, to: 6 }, { items: [0, 0, 100] }).returns(8);
      expect(programs[name].run({ ctx: { mark: 6 } }).retval).toBe(9);
    },
  );

  test("a function is not taken for the C library's of the same name", () => {
    const { programs, mocks } = openSpec(NAMESAKES, { clang }).load({ mock: ['isdigit', 'abs', 'strlen'] });
    mocks.isdigit.expect(0).returns(100);
    mocks.abs.expect(0).returns(20);
    mocks.strlen.expect(ANY).returns(3).times(2);
    expect(programs.all.run().retval).toBe(126);
  });

  test('a call with a constant argument does not go to a copy of the function', () => {
    // As written, clang 19 drops the argument of one of these calls, and the kernel refuses the program.
    const { programs, mocks } = openSpec(CONSTANTS, { clang }).load({ mock: ['first'], checkOriginal: false });
    mocks.first.mockReturnValue(100);
    expect(programs.thrice.run().retval).toBe(300);
  });

  test('an object in which it does is refused', () => {
    const bytes = objectOf(CONSTANTS, { clang });
    const attempt = () => {
      const { programs, mocks } = openSpec(bytes).load({ spy: ['first'] });
      programs.thrice.run();
      return mocks.first.mock.calls.length;
    };
    if (Buffer.from(bytes).includes('first.specialized'))
      expect(attempt).toThrow(/made a copy of it[^]*Open the C file/);
    else expect(attempt()).toBe(3);
  });

  test.each(['spy', 'mock', 'call'])('a path that passes an unset variable stays under %s', (role) => {
    const { programs, mocks } = openSpec(UNSET, { clang }).load({ programs: ['on_error'], [role]: ['decide'] });
    if (role !== 'call') mocks.decide.expect(-1, ANY);
    if (role === 'mock') mocks.decide.mockReturnValue(2);
    expect(programs.on_error.run().retval).toBe(2);
  });

  test('a variable that is never set is no obstacle', () => {
    const { programs, mocks } = openSpec(UNSET, { clang }).load({ programs: ['always'], spy: ['ignore'] });
    programs.always.run();
    expect(mocks.ignore).toHaveBeenCalledOnce();
  });

  test.each(['source', 'an object'])('a program that is also called directly is refused, from %s', (from) => {
    const spec = from === 'source' ? openSpec(DIRECT, { clang }) : openSpec(objectOf(DIRECT, { clang }));
    expect(() => spec.load({ mock: ['second'] })).toThrow('Cannot mock second(): either() calls this program directly');
    const { programs, mocks } = spec.load({ mock: ['second'], programs: ['jumps'] });
    mocks.second.expect(ANY).returns(5);
    expect(programs.jumps.run().retval).toBe(5);
  });

  test.each(['source', 'an object'])('a direct call is told from shared and dead code, from %s', (from) => {
    const open = (path: string) =>
      from === 'source' ? openSpec(path, { clang }) : openSpec(objectOf(path, { clang }));
    expect(() => open(STARTS_WITH_A_LOAD).load({ mock: ['ipv4'] })).toThrow('entry() calls this program directly');
    const { programs, mocks } = open(SHARED).load({ mock: ['ipv4'] });
    mocks.ipv4.expect(ANY).returns(5);
    expect(programs.entry.run().retval).toBe(5);
  });

  test('a direct call that another mock brings to life is refused', () => {
    expect(() => openSpec(SHARED, { clang }).load({ mock: ['ipv4', 'by_tail_call'] })).toThrow(
      'calls this program directly',
    );
  });

  test('a cold function stays where libbpf looks for it', () => {
    const { programs, mocks } = openSpec(COLD, { clang }).load({ mock: ['rarely'] });
    mocks.rarely.expect(0).returns(3);
    expect(programs.outer.run().retval).toBe(3);
  });

  test.each([
    { program: 'goes_on', options: { spy: ['slot_of'] }, retval: 14 },
    { program: 'ends', options: { call: ['unused'] }, retval: 7 },
  ])("a tail call ends as much of $program as in the user's own build", ({ program, options, retval }) => {
    const spec = openSpec(JUMPS, { clang });
    const run = (more: object) => spec.load({ programs: [program], ...more }).programs[program].run().retval;
    expect([run({}), run(options)]).toEqual([retval, retval]);
  });
});

test('an inlined function with a section of its own is refused for that', () => {
  const path = cFile(`static __always_inline __attribute__((section("tc"))) int placed(int n) { return n; }
    SEC("tc") int outer(struct __sk_buff *skb) { return placed(skb->mark); }`);
  expect(() => openSpec(path).load({ mock: ['placed'] })).toThrow('has a section of its own');
});
