/* Calls of helpers and kfuncs. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

struct session { __u32 user; __u16 port; };

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 8);
	__type(key, __u32);
	__type(value, struct session);
} sessions SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 8);
	__type(key, __be16);
	__type(value, __u64);
} counts SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 4);
	__type(key, __u32);
	__type(value, __u32);
} stages SEC(".maps");

__u32 runs;
__u8 loaded[4];

__attribute__((weak, noinline)) int judge(__u32 n) { return 1; }

SEC("tc") int route(struct __sk_buff *skb)
{
	struct bpf_fib_lookup params = { .family = 2, .ipv4_dst = __builtin_bswap32(0x0a000002), .ifindex = 1 };
	long found = bpf_fib_lookup(skb, &params, sizeof(params), 0);

	return found == BPF_FIB_LKUP_RET_SUCCESS && params.dmac[5] == 9 ? bpf_redirect(params.ifindex, 0) : -1;
}

SEC("tc") int look_up(struct __sk_buff *skb)
{
	__u32 id = skb->mark;
	struct session *session = bpf_map_lookup_elem(&sessions, &id);

	if (!session)
		return -1;
	__be16 port = __builtin_bswap16(session->port);
	__u64 *count = bpf_map_lookup_elem(&counts, &port);
	return count ? *count : -2;
}

SEC("tc") int count_twice(struct __sk_buff *skb)
{
	__be16 port = __builtin_bswap16(1);
	__u64 *count = bpf_map_lookup_elem(&counts, &port);

	if (count)
		*count += 10;
	count = bpf_map_lookup_elem(&counts, &port);
	return count ? *count : -1;
}

SEC("tc") int store_three(struct __sk_buff *skb)
{
	int failed = 0;

	for (__u32 id = 1; id <= 3; id++) {
		__u32 key = id;
		struct session session = { id * 10, 80 };

		if (bpf_map_update_elem(&sessions, &key, &session, BPF_ANY))
			failed = id;
	}
	return failed;
}

SEC("tc") int jump(struct __sk_buff *skb)
{
	bpf_tail_call(skb, &stages, skb->mark);
	return 2;
}

SEC("tc") int landing(struct __sk_buff *skb)
{
	runs++;
	return 7;
}

SEC("tc") int lottery(struct __sk_buff *skb) { return judge(bpf_get_prandom_u32()) + judge(0); }

SEC("tc") int copy_bytes(struct __sk_buff *skb)
{
	long result = bpf_skb_load_bytes(skb, 2, loaded, sizeof(loaded));

	return result ?: bpf_skb_store_bytes(skb, 0, loaded, 2, 0);
}

SEC("tc") int find_socket(struct __sk_buff *skb)
{
	struct bpf_sock_tuple tuple = { .ipv4.dport = __builtin_bswap16(80) };
	struct bpf_sock *socket = bpf_sk_lookup_tcp(skb, &tuple, sizeof(tuple.ipv4), BPF_F_CURRENT_NETNS, 0);

	if (!socket)
		return -1;
	bpf_sk_release(socket);
	return 0;
}
