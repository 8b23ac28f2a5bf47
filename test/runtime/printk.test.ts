import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../src/index.js';
import { kernelFile } from '../../src/kernel/system.js';
import { GPL, bothWays, cFile } from '../support/bpf.js';

skipIfIncapable();

const path = cFile(`${GPL}
struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, 1); __type(key, __u32); __type(value, __u32); } next SEC(".maps");
__weak int price(int item) { return item; }
__noinline int report(int a, int b, int c) { bpf_printk("third %d", c); return a + b; }

SEC("tc") int hello(struct __sk_buff *skb) { return bpf_printk("hello\\n"); }
SEC("tc") int kinds(struct __sk_buff *skb) {
  char name[8] = "eth0";
  __u8 v4[4] = { 10, 0, 0, 1 }, v6[16] = { 0x20, 1, 0xd, 0xb8, [15] = 1 };
  bpf_printk("%d %llx %s", -5, 0xdeadbeef00112233ull, name);
  name[3] = '1';
  bpf_printk("%pI4 %pI6 %s", v4, v6, name);
  bpf_printk("%d %d %d %d %d %d %d %d %d %d %d %s", 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, "d\\xc3\\xa9");
  return 0;
}
SEC("tc") int on_stack(struct __sk_buff *skb) {
  char format[] = "mark %u of ?";
  format[11] = 'a' + skb->mark;
  return bpf_trace_printk(format, sizeof(format), skb->mark);
}
SEC("tc") int either(struct __sk_buff *skb) {
  if (skb->mark) bpf_printk("yes"); else bpf_printk("no!");
  return 0;
}
SEC("tc") int refused(struct __sk_buff *skb) { return bpf_printk("%f", skb->mark); }
SEC("tc") int shop(struct __sk_buff *skb) {
  bpf_printk("open");
  for (int item = 1; item <= 2; item++) bpf_printk("item %d costs %d", item, price(item));
  bpf_tail_call(skb, &next, 0);
  return report(0, 0, skb->mark);
}
static long step(__u32 index, void *unused) { bpf_printk("step %u", index); return 0; }
SEC("tc") int steps(struct __sk_buff *skb) { return bpf_loop(skb->mark, step, 0, 0); }
`);
const spec = openSpec(path);

describe.each(bothWays(path))('from $from', ({ open }) => {
  test('lines are formatted with what their arguments pointed to at the time', () => {
    const { programs, printed } = open().load({ printk: true });
    programs.kinds.run();
    expect(printed()).toEqual([
      '-5 deadbeef00112233 eth0',
      '10.0.0.1 2001:0db8:0000:0000:0000:0000:0000:0001 eth1',
      '1 2 3 4 5 6 7 8 9 10 11 dé',
    ]);
    expect(printed()).toEqual([]);
  });
});

test.each([
  { program: 'hello', mark: 0, lines: ['hello'] },
  { program: 'on_stack', mark: 2, lines: ['mark 2 of c'] },
  { program: 'either', mark: 1, lines: ['yes'] },
  { program: 'either', mark: 0, lines: ['no!'] },
  { program: 'refused', mark: 0, lines: [] },
  { program: 'steps', mark: 2, lines: ['step 0', 'step 1'] },
])('$program prints $lines, and returns what it does without the capture', ({ program, mark, lines }) => {
  const { programs, printed } = spec.load({ printk: true, programs: [program] });
  const plain = spec.load({ programs: [program] }).programs[program].run({ ctx: { mark } });
  expect(programs[program].run({ ctx: { mark } }).retval).toBe(plain.retval);
  expect(printed()).toEqual(lines);
});

test('each collection has its own lines, also when one runs inside a mock of the other', () => {
  const [outer, inner] = [spec.load({ printk: true, mock: ['price'] }), spec.load({ printk: true })];
  outer.mocks.price.mockImplementation(() => inner.programs.hello.run().retval * 0);
  outer.programs.shop.run();
  expect(outer.printed()).toEqual(['open', 'item 1 costs 0', 'item 2 costs 0', 'third 0']);
  expect(inner.printed()).toEqual(['hello', 'hello']);
});

test('a run that is made again for a mock prints once, through a tail call too', () => {
  const { programs, maps, mocks, printed } = spec.load({ printk: true, mock: ['price'] });
  maps.next.set(0, programs.hello);
  mocks.price.mockImplementation((item: number) => item * 10);
  programs.shop.run();
  expect(printed()).toEqual(['open', 'item 1 costs 10', 'item 2 costs 20', 'hello']);
});

test('a function that the test calls prints', () => {
  const { functions, printed } = spec.load({ printk: true, call: ['report'], programs: [] });
  expect(functions.report(1, 2, 3)).toBe(3);
  expect(printed()).toEqual(['third 3']);
});

test.each([
  { role: 'spy', lines: ['mark 1 of b'] },
  { role: 'mock', lines: [] },
])('with a $role of bpf_trace_printk, the lines are $lines', ({ role, lines }) => {
  const { programs, mocks, printed } = spec.load({ printk: true, [role]: ['bpf_trace_printk'] });
  if (role === 'mock') mocks.bpf_trace_printk.mockReturnValue(0);
  programs.on_stack.run({ ctx: { mark: 1 } });
  expect(mocks.bpf_trace_printk.mock.calls.map(([format]) => format)).toEqual(['mark %u of b']);
  expect(printed()).toEqual(lines);
});

test('a run that prints too much is an error, and the lines of other runs stay', () => {
  const { programs, printed } = spec.load({ printk: true });
  programs.steps.run({ ctx: { mark: 10_000 } });
  expect(printed()).toEqual(Array.from({ length: 10_000 }, (_, index) => `step ${index}`));
  programs.steps.run({ ctx: { mark: 150_000 } });
  programs.hello.run();
  expect(printed).toThrow(/lines of steps\.run\(\) were lost/);
  expect(printed()).toEqual(['hello']);
});

test('an IPv4 address is read at the very end of mapped memory', () => {
  const { programs, printed } = openSpec(
    cFile(`${GPL} struct { char before[4092]; __u8 address[4]; } page = { .address = { 10, 0, 0, 1 } };
    SEC("tc") int last(void *ctx) { return bpf_printk("%pI4", page.address); }`),
  ).load({ printk: true });
  programs.last.run();
  expect(printed()).toEqual(['10.0.0.1']);
});

test('printed() needs the option, and an open collection', () => {
  expect(spec.load().printed).toThrow('load({ printk: true })');
  const { printed, close } = spec.load({ printk: true });
  close();
  expect(printed).toThrow(/closed/);
});

test("a timer's callback that prints is refused, unless the timer is mocked", () => {
  const timed = openSpec(
    cFile(`${GPL}
    struct alarm { struct bpf_timer timer; };
    struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, struct alarm); } alarms SEC(".maps");
    static int ring(void *map, int *key, struct alarm *alarm) { bpf_printk("ring"); return 0; }
    SEC("tc") int arm(void *ctx) {
      struct alarm *alarm = bpf_map_lookup_elem(&alarms, &(int){ 0 });
      return alarm ? bpf_timer_set_callback(&alarm->timer, ring) : 0;
    }`),
  );
  expect(() => timed.load({ printk: true })).toThrow(/callback ring\(\) prints[^]*Mock bpf_timer_set_callback/);
  expect(timed.load({ printk: true, mock: ['bpf_timer_set_callback'] }).printed()).toEqual([]);
});

describe("beside the kernel's own bpf_snprintf", () => {
  const echo = openSpec(
    cFile(`${GPL}
    const volatile char format[128];
    struct { __u64 value; char text[600]; __u8 bytes[16]; __u32 use; } given[4];
    char out[1024];
    SEC("tc") int echo(void *ctx) {
      __u64 args[4];
      for (int i = 0; i < 4; i++) {
        __u64 text = (__u64)given[i].text, bytes = (__u64)given[i].bytes;
        args[i] = given[i].use == 1 ? text : given[i].use == 2 ? bytes : given[i].value;
      }
      bpf_trace_vprintk((char *)format, sizeof(format), args, sizeof(args));
      return bpf_snprintf(out, sizeof(out), (char *)format, args, sizeof(args));
    }`),
  );

  function compare(format: string, given: object[]) {
    using bpf = echo.load({ printk: true, variables: { format, given } });
    const { retval } = bpf.programs.echo.run();
    expect(bpf.printed()).toEqual(retval < 0 ? [] : [bpf.variables.out.get()]);
  }

  const modifiers = fc
    .tuple(fc.shuffledSubarray([...'-+ 0']), fc.constantFrom('', '1', '5', '24'))
    .map(([flags, width]) => flags.join('') + width);
  const conversion = (letters: string[], value: fc.Arbitrary<object>) =>
    fc.tuple(modifiers, fc.constantFrom(...letters), value);
  const integers = ['d', 'i', 'u', 'x', 'X'].flatMap((letter) => [letter, `l${letter}`, `ll${letter}`]);
  const piece = fc.oneof(
    conversion([...integers, 'px'], fc.record({ value: fc.bigInt(0n, 2n ** 64n - 1n) })),
    conversion(integers, fc.record({ value: fc.integer({ min: 0, max: 300 }) })),
    conversion(['c'], fc.record({ value: fc.integer({ min: 32, max: 126 }) })),
    conversion(['s', 'pks'], fc.record({ use: fc.constant(1), text: fc.string({ maxLength: 599, size: 'max' }) })),
    conversion(['s'], fc.record({ use: fc.constant(1), text: fc.string() })),
    conversion(['s', 'pI4'], fc.record({ value: fc.constantFrom(0, 1) })),
    conversion(
      ['pI4', 'pi4', 'pI6', 'pi6'],
      fc.record({ use: fc.constant(2), bytes: fc.uint8Array({ minLength: 16, maxLength: 16 }) }),
    ),
  );

  test('any format gives the same line', () => {
    const property = fc.property(fc.array(piece, { minLength: 1, maxLength: 4 }), (pieces) =>
      compare(
        pieces.map(([flags, letters]) => `<%${flags}${letters} %%>`).join(''),
        pieces.map(([, , given]) => given),
      ),
    );
    fc.assert(property, { seed: 5, numRuns: 60, endOnFailure: true });
  });

  const [text, bytes] = [
    { use: 1, text: 'ab' },
    { use: 2, bytes: Uint8Array.of(10, 0, 0, 1) },
  ];

  test.each([
    { format: '%pI6c port', given: [bytes] },
    { format: '%pI4h:%pi4n', given: [bytes, bytes] },
    { format: '%pxff %ps1', given: [{ value: 1 }, { value: 2 }] },
    { format: '<%8pks> <%8s>', given: [text, text] },
    { format: '<%20pB> <%20pS>', given: [{ value: 42 }, { value: 42 }] },
    { format: '%pB %s', given: [{ value: 42 }, { use: 1, text: 'x'.repeat(599) }] },
  ])('$format gives the same line', ({ format, given }) => compare(format, given));

  test('a symbol has the same name', () => {
    const start = BigInt(`0x${/^(\w+) T vfs_read$/m.exec(`${kernelFile('/proc/kallsyms')}`)![1]}`);
    compare('%ps %pS %pB %ps', [{ value: start }, { value: start + 9n }, { value: start + 9n }, { value: 42 }]);
  });
});
