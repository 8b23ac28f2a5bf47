/** A call that cannot be made says why, and offers a way out that works. */
import { expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../src/index.js';
import { GPL, cFile } from '../support/bpf.js';
import { thrownBy } from '../support/scratch.js';

skipIfIncapable();

const spec = openSpec(
  cFile(`${GPL}
  int absent_first(void) __ksym;
  int absent_second(void) __ksym;
  static int add_both(void) { return absent_first() + absent_second(); }

  struct slot { struct bpf_spin_lock lock; struct bpf_timer timer; int uses; };
  static int arm(struct slot *slot) { return bpf_timer_start(&slot->timer, 1000, 0) + 1; }
  static int use(struct slot *slot) { bpf_spin_lock(&slot->lock); slot->uses++; bpf_spin_unlock(&slot->lock); return 1; }
  static int reserve(struct bpf_dynptr *from) { return bpf_dynptr_data(from, 0, 4) == 0; }
  struct request { __u64 at; char text[300]; };
  static int letter(struct request *request) { return request->text[request->at]; }
  struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, 4096); } events SEC(".maps");
  static int begin(void **record) { return !(*record = bpf_ringbuf_reserve(&events, 8, 0)); }
  struct in_no_kernel { int count; } __attribute__((preserve_access_index));
  static int read_absent(struct in_no_kernel *absent) { return absent->count; }
  static int submit(void *record) { bpf_ringbuf_submit(record, 0); return 1; }`),
);

const advised = ({ message }: Error): string[] =>
  JSON.parse(/mock: (\[.*?\])/.exec(message)![1]!.replaceAll("'", '"')) as string[];

test('all kfuncs that the kernel lacks are named at once, with the function that needs them', () => {
  const error = thrownBy(() => spec.load({ call: ['add_both'] }));
  expect(error.message).toContain('add_both() needs it. Leave it out of the option call');
  const { functions, mocks } = spec.load({ call: ['add_both'], mock: advised(error) });
  mocks.absent_first.mockReturnValue(1);
  mocks.absent_second.mockReturnValue(2);
  expect(functions.add_both()).toBe(3);
});

test('a tail-call target that cannot load is not blamed on the option programs', () => {
  const file = cFile(`${GPL}
    int defined_nowhere(void);
    SEC("tc") int last(void *skb) { return defined_nowhere(); }
    struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, 1); __type(key, int); __array(values, int (void *)); }
      steps SEC(".maps") = { .values = { last } };
    static void jump(struct __sk_buff *skb) { bpf_tail_call(skb, &steps, 0); }`);
  expect(() => openSpec(file).load({ programs: [], call: ['jump'] })).toThrow(
    'last() is loaded because a program array names it. Leave out what uses that array, or link',
  );
});

test("a function may write through a pointer that it has compared with the packet's end, if the packet is long enough", () => {
  const file = cFile(`static int mark(__u8 *data, __u8 *data_end)
  {
    __u8 *last = data + 20;
    int is_short;
    asm volatile("%0 = 1; if %1 > %2 goto +1; %0 = 0" : "=&r"(is_short), "+r"(last) : "r"(data_end));
    *last = 7;
    return is_short + (data + 4 > data_end);
  }`);
  const { mark } = openSpec(file).load({ call: ['mark'] }).functions;
  const frame = new Uint8Array(21);
  expect([mark(frame, null), frame[20]]).toEqual([0, 7]);
  expect(() => mark(new Uint8Array(20), null)).toThrow('It reads past the 20 bytes of its packet without a check.');
});

test('an index that the verifier cannot be told is not blamed on the arguments alone', () => {
  expect(() => spec.load({ call: ['letter'] }).functions.letter({ at: 1 })).toThrow(
    'in an argument of over 128 bytes. In that case, call its caller.',
  );
});

test('a map that the kernel refuses and nothing uses is left out by the option programs', () => {
  const file = cFile(`struct { __uint(type, 250); __uint(max_entries, 1); __type(value, int); } future SEC(".maps");
    static int twice(int n) { return 2 * n; }`);
  const unused = openSpec(file);
  expect(() => unused.load({ call: ['twice'] })).toThrow('a load with the option programs goes without it.');
  expect(unused.load({ call: ['twice'], programs: [] }).functions.twice(4)).toBe(8);
});

test('a field that this kernel lacks is blamed on the kernel', () => {
  expect(() => spec.load({ call: ['read_absent'] }).functions.read_absent({})).toThrow(
    'This kernel lacks that field or its struct. Test the function on one that has it',
  );
});

test.each([
  { name: 'arm', argument: {}, answer: 0, mock: ['bpf_timer_start'] },
  { name: 'use', argument: {}, mock: ['bpf_spin_lock', 'bpf_spin_unlock'] },
  { name: 'reserve', argument: {}, answer: null, mock: ['bpf_dynptr_data'] },
  { name: 'begin', argument: {}, answer: null, mock: ['bpf_ringbuf_reserve'] },
  { name: 'submit', argument: new Uint8Array(8), mock: ['bpf_ringbuf_submit'] },
])("$name() needs an object of the kernel's, and works with the mocks advised", ({ name, argument, answer, mock }) => {
  expect(advised(thrownBy(() => spec.load({ call: [name] }).functions[name]!(argument)))).toEqual(mock);
  const { functions, mocks } = spec.load({ call: [name], mock });
  for (const helper of mock) mocks[helper]!.mockReturnValue(answer);
  expect(functions[name]!(argument)).toBe(1);
});
