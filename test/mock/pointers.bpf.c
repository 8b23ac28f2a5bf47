/* Structs of pointers that one function fills for the next, and parsers that their callers rely on. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

struct tally { __u32 seen, dropped; };
struct rules { __u32 most; struct tally *tally; };
struct trip { struct xdp_md *frame; struct rules *rules; void *table; const char *label; __u32 hops; };

struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, __u32); __type(value, struct tally); } tallies SEC(".maps");

struct job { struct xdp_md *frame; struct tally *tally; void *table; };

static __always_inline int prepare(struct job *job, struct xdp_md *ctx)
{
	__u32 key = 0;

	job->frame = ctx;
	job->table = &tallies;
	job->tally = bpf_map_lookup_elem(&tallies, &key);
	return job->tally != 0;
}

SEC("xdp") int work(struct xdp_md *ctx)
{
	struct job job;
	__u32 key = 0;

	if (!prepare(&job, ctx))
		return -1;
	struct tally *stored = bpf_map_lookup_elem(job.table, &key);
	return ++job.tally->seen + 100 * (job.frame->data_end - job.frame->data) + (stored ? stored->dropped : 0);
}

static __always_inline int visit(struct trip *trip) { return ++trip->rules->tally->seen; }

SEC("xdp") int travel(struct xdp_md *ctx)
{
	struct tally tally = { .seen = 6, .dropped = 1 };
	struct rules rules = { .most = 9, .tally = &tally };
	struct trip trip = { .frame = ctx, .rules = &rules, .label = "east" };

	visit(&trip);
	return tally.seen * 10 + tally.dropped;
}

static __always_inline struct rules *rules_for(__u32 index) { return (void *)(long)bpf_get_prandom_u32(); }

SEC("tc") int deep(struct __sk_buff *skb)
{
	struct rules rules = {};
	__u32 seen = 0;

	bpf_probe_read_kernel(&rules, sizeof(rules), rules_for(0));
	bpf_probe_read_kernel(&seen, sizeof(seen), rules.tally);
	return rules.most + seen;
}

struct cursor { void *pos; };

static __always_inline int parse_eth(struct cursor *cursor, void *end, struct ethhdr **eth)
{
	struct ethhdr *header = cursor->pos;

	if ((void *)(header + 1) > end)
		return -1;
	cursor->pos = header + 1;
	*eth = header;
	return 0;
}

SEC("xdp") int stamp(struct xdp_md *ctx)
{
	void *end = (void *)(long)ctx->data_end;
	struct cursor cursor = { (void *)(long)ctx->data };
	struct ethhdr *eth;

	if (parse_eth(&cursor, end, &eth))
		return -1;
	eth->h_dest[0] = 0xaa;
	return cursor.pos + 1 > end ? -2 : *(__u8 *)cursor.pos;
}

static __always_inline int has_room(void *data, void *end) { return data + 20 <= end; }

SEC("xdp") int twentieth(struct xdp_md *ctx)
{
	__u8 *data = (void *)(long)ctx->data;

	return has_room(data, (void *)(long)ctx->data_end) ? data[3] + data[19] : -1;
}

static __always_inline __u64 header_size(int tagged) { return tagged ? 18 : 14; }

static __noinline int version_in(struct xdp_md *ctx)
{
	__u8 *data = (void *)(long)ctx->data;
	__u8 *byte = data + header_size(ctx->rx_queue_index);

	return byte + 1 > (__u8 *)(long)ctx->data_end ? -1 : *byte + data[13];
}

__u32 finished;

SEC("xdp") int version(struct xdp_md *ctx)
{
	int found = version_in(ctx);

	finished++;
	return found;
}

SEC("tc") int state_of(struct __sk_buff *skb)
{
	struct bpf_sock_tuple tuple = {};
	struct bpf_sock *sk = bpf_sk_lookup_tcp(skb, &tuple, sizeof(tuple.ipv4), BPF_F_CURRENT_NETNS, 0);

	if (!sk)
		return -1;
	int state = sk->state;
	bpf_sk_release(sk);
	return state;
}

static __always_inline int size_of(void *frame, void *out) { return ((struct tally *)out)->seen = ((struct __sk_buff *)frame)->len; }

SEC("tc") int weigh(struct __sk_buff *skb)
{
	struct tally tally = { .dropped = 3 };

	size_of(skb, &tally);
	return tally.seen + tally.dropped;
}
