import { describe, expect, test } from 'vitest';
import { XDP, kernelStruct, skipIfIncapable } from '../../../../src/index.js';
import { tracer } from './support.js';

skipIfIncapable();

const spec = tracer(`
struct { __uint(type, BPF_MAP_TYPE_SOCKMAP); __uint(max_entries, 4); __type(key, __u32); __type(value, __u32); } peers SEC(".maps");
struct { __uint(type, BPF_MAP_TYPE_DEVMAP); __uint(max_entries, 1); __type(key, __u32); __type(value, struct bpf_devmap_val); } ports SEC(".maps");

SEC("sk_msg") int shout(struct sk_msg_md *msg)
{
	char *first = msg->data;

	seen[0] = msg->data_end - msg->data;
	seen[1] = msg->size;
	seen[2] = msg->sk->family;
	if ((void *)(first + 1) > msg->data_end)
		return SK_DROP;
	*first &= ~0x20;
	return SK_PASS;
}

SEC("sk_msg") int third(struct sk_msg_md *msg)
{
	seen[0] = bpf_msg_pull_data(msg, 2, 4, 0);
	char *first = msg->data;

	seen[1] = (void *)(first + 1) <= msg->data_end ? *first : -1;
	seen[2] = msg->data_end - msg->data;
	return SK_PASS;
}

struct { __uint(type, BPF_MAP_TYPE_SK_STORAGE); __uint(map_flags, BPF_F_NO_PREALLOC); __type(key, int); __type(value, __u64); } totals SEC(".maps");

SEC("sk_msg") int meter(struct sk_msg_md *msg)
{
	__u64 *total = bpf_sk_storage_get(&totals, msg->sk, 0, BPF_SK_STORAGE_GET_F_CREATE);

	if (total)
		seen[0] = *total += msg->size;
	return SK_PASS;
}

SEC("sk_msg") int relay(struct sk_msg_md *msg) { return bpf_msg_redirect_map(msg, &peers, msg->local_port & 3, 0); }

SEC("sk_skb/stream_parser") int frame_length(struct __sk_buff *skb)
{
	__u8 length = 9;

	seen[0] = bpf_skb_load_bytes(skb, 1, &length, 1);
	return length;
}

SEC("sk_skb/stream_verdict") int stamp(struct __sk_buff *skb)
{
	char *first, mark = '!';

	if (bpf_skb_pull_data(skb, 2))
		return SK_DROP;
	seen[0] = bpf_skb_store_bytes(skb, skb->len - 1, &mark, 1, 0);
	seen[1] = bpf_skb_store_bytes(skb, skb->len, &mark, 1, 0);
	first = (void *)(long)skb->data;
	seen[2] = first + 1 <= (char *)(long)skb->data_end ? *first : -1;
	return SK_PASS;
}

SEC("sk_reuseport") int by_port(struct sk_reuseport_md *md)
{
	__u16 *ports = md->data;

	return (void *)(ports + 2) <= md->data_end && md->ip_protocol == 17 && ports[1] == __builtin_bswap16(53);
}

static __noinline int egress_of(struct xdp_md *xdp) { return xdp->egress_ifindex; }

SEC("xdp/devmap") int on_egress(struct xdp_md *xdp) { seen[0] = egress_of(xdp); return bpf_xdp_adjust_tail(xdp, -2) ?: XDP_PASS; }

SEC("xdp/cpumap") int on_cpu(struct xdp_md *xdp) { return xdp->data_end - xdp->data == 42 ? XDP_PASS : XDP_DROP; }

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct bpf_iter_meta { struct seq_file *seq; __u64 seq_num; };
struct bpf_iter__task { struct bpf_iter_meta *meta; struct task_struct *task; };
#pragma clang attribute pop

SEC("iter/task") int list(struct bpf_iter__task *ctx)
{
	struct task_struct *task = ctx->task;
	struct seq_file *seq = ctx->meta->seq;

	if (!task)
		return 0;
	if (ctx->meta->seq_num == 0)
		bpf_seq_write(seq, "PID COMM\\n", 9);
	BPF_SEQ_PRINTF(seq, "%3d %s\\n", task->pid, task->comm);
	return 0;
}`);
const bytes = (text: string) => new TextEncoder().encode(text);
const load = (name: string, options = {}) => {
  const collection = spec.load({ programs: [name], ...options });
  return { ...collection, program: collection.programs[name]!, seen: collection.variables.seen };
};

describe('sk_msg', () => {
  test('sees the message and its socket', () => {
    const { program, seen } = load('shout');

    program.run({ data: bytes('get'), ctx: { sk: { family: 10 } } });

    expect(seen).toHold([3, 3, 10]);
  });

  test('gives back what it wrote', () => {
    expect(load('shout').program.run({ data: bytes('get') }).data).toEqual(bytes('Get'));
  });

  test('takes a result whose data was changed', () => {
    const { program, seen } = load('shout');

    program.run({ ...program.run({ data: bytes('get') }), data: bytes('a') });

    expect(seen).toHold([1, 1]);
  });

  test('finds nothing left of the last message', () => {
    const { program } = load('shout');
    program.run({ data: bytes('get') });

    expect(program.run().retval).toBe(0);
  });

  test.each([
    { text: 'abcde', seen: [0, 99, 2] },
    { text: 'abc', seen: [-22, 97, 3] },
  ])('pulls a part of $text', ({ text, seen: expected }) => {
    const { program, seen } = load('third');

    program.run({ data: bytes(text) });

    expect(seen).toHold(expected);
  });

  test("keeps a socket's storage from run to run", () => {
    const { program, seen } = load('meter');
    const input = { data: bytes('abc'), ctx: { sk: kernelStruct('bpf_sock') } };

    program.run(input);
    program.run(input);

    expect(seen).toHold([6]);
  });

  test('needs a mock to redirect', () => {
    expect(() => load('relay').program.run()).toThrow(/Mock it, .*bpf_msg_redirect_map/);
  });

  test('and passes the mock its key', () => {
    const { program, mocks } = load('relay', { mock: ['bpf_msg_redirect_map'] });
    mocks.bpf_msg_redirect_map.mockReturnValue(1);

    program.run({ ctx: { local_port: 82 } });

    expect(mocks.bpf_msg_redirect_map.mock.calls[0]![2]).toBe(2);
  });

  test.each([
    [{ ctx: { data: bytes('a') } }, /give the bytes as data/],
    [{ data: new Uint8Array(40_000) }, /the most is 32767/],
    [{ data: bytes('abc'), ctx: { size: 1 } }, /ctx.size is 1, and data has 3 bytes/],
    [{ ctx: { remote_port: 80 } }, /upper half/],
  ])('refuses bad input %#', (input, message) => {
    expect(() => load('shout').program.run(input)).toThrow(message);
  });
});

describe('sk_skb', () => {
  test.each([
    { data: [0, 5], retval: 5, errno: 0 },
    { data: [0], retval: 0, errno: -14 },
  ])('loads a byte of $data', ({ data, retval, errno }) => {
    const { program, seen } = load('frame_length');

    expect(program.run({ data: Uint8Array.from(data) }).retval).toBe(retval);
    expect(seen).toHold([errno]);
  });

  test('stores within the packet only, and reads it directly', () => {
    const { program, seen } = load('stamp');

    expect(program.run({ data: bytes('abc') }).data).toEqual(bytes('ab!'));
    expect(seen).toHold([0, -14, 97]);
  });

  test('cannot pull more than there is', () => {
    expect(load('stamp').program.run({ data: bytes('a') }).retval).toBe(0);
  });

  test('shows a spy its packet', () => {
    const { program, mocks } = load('stamp', { spy: ['bpf_skb_pull_data'] });

    program.run({ data: bytes('abc') });

    expect(mocks.bpf_skb_pull_data.mock.calls[0]![0]).toMatchObject({ len: 3, data: bytes('abc') });
  });
});

test.each([
  { port: 53, retval: 1 },
  { port: 54, retval: 0 },
])('sk_reuseport starts at the transport header, with port $port', ({ port, retval }) => {
  const input = { data: Uint8Array.of(0, 9, 0, port), ctx: { ip_protocol: 17 } };

  expect(load('by_port').program.run(input).retval).toBe(retval);
});

describe('XDP for maps', () => {
  test.each([{}, { spy: ['egress_of'] }])('reads egress_ifindex, with %o', (options) => {
    const { program, seen } = load('on_egress', options);

    program.run({ ctx: { egress_ifindex: 77 } });

    expect(seen).toHold([77]);
  });

  test('has the real helpers', () => {
    expect(load('on_egress').program.run().data).toHaveLength(40);
  });

  test('can still be put in its map', () => {
    const { program, maps } = load('on_egress');

    maps.ports.set(0, { ifindex: 1, bpf_prog: program });

    expect(maps.ports.get(0)).toMatchObject({ bpf_prog: program });
  });

  test('runs for a cpumap', () => {
    expect(load('on_cpu').program.run().retval).toBe(XDP.PASS);
  });
});

test.each([
  { ctx: { task: { pid: 7, comm: 'sh' } }, text: 'PID COMM\n  7 sh\n' },
  { ctx: { meta: { seq_num: 1 }, task: kernelStruct('task_struct', { pid: 8, comm: 'ls' }) }, text: '  8 ls\n' },
  { ctx: {}, text: '' },
])('an iterator prints $text', ({ ctx, text }) => {
  expect(new TextDecoder().decode(load('list').program.run({ ctx }).data)).toBe(text);
});

test("an iterator's result is an input", () => {
  const { program } = load('list');
  const first = program.run({ ctx: { task: { pid: 7 } } });

  expect(program.run(first).data).toEqual(first.data);
});
