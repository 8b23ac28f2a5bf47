#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

enum mode { COUNT, BLOCK };
struct flow { __be32 address; __u16 port; };
struct event { __u32 rule; char note[8]; };

struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 4); __type(key, struct flow); __type(value, __u64); } flows SEC(".maps");
struct { __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY); __uint(max_entries, 1); __type(key, __u32); __type(value, __u32); } hits SEC(".maps");
struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, 65536); } events SEC(".maps");

const volatile __u32 limit = 10;
enum mode mode;

static int over(struct flow *flow, __u32 *used) { return *used + flow->port > limit; }

SEC("tc") int limiter(struct __sk_buff *skb)
{
	struct flow flow = { .port = skb->mark };
	struct event event = { 7, "over" };
	__u32 used = 0;

	if (!over(&flow, &used))
		return 0;
	bpf_ringbuf_output(&events, &event, sizeof(event), 0);
	return mode == BLOCK ? 2 : 0;
}
