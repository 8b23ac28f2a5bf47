/* Functions whose arguments come in several shapes, beside programs that a call must leave loaded. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

struct counters { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, __u32); __type(value, __u32); };
struct counters left SEC(".maps"), right SEC(".maps");

SEC("tc") int last(struct __sk_buff *skb) { return 9; }

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__array(values, int (struct __sk_buff *));
} steps SEC(".maps") = { .values = { last } };

static int draw(int *bonus) { return bpf_get_prandom_u32() + (bonus ? *bonus : 0); }

static int count(void *map)
{
	__u32 *counter = bpf_map_lookup_elem(map, &(__u32){ 0 });

	return counter ? ++*counter : -1;
}

static int jump(struct __sk_buff *skb, int *slot)
{
	bpf_tail_call(skb, &steps, slot ? *slot : 0);
	return -1;
}

SEC("tc") int first(struct __sk_buff *skb) { return skb->mark ? jump(skb, 0) : draw(0) + count(&left); }
