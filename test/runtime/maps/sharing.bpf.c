#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

#define MAP(name, kind, size, value_type) struct { \
	__uint(type, BPF_MAP_TYPE_##kind); __uint(max_entries, size); __type(key, __u32); __type(value, value_type); \
} name SEC(".maps")

MAP(hits, ARRAY, 1, __u32);
MAP(wide, ARRAY, 1, __u64);
MAP(stages, PROG_ARRAY, 1, __u32);
MAP(samples, PERF_EVENT_ARRAY, 0, __u32);

static int step(void) { return 1; }

SEC("tc") int count(struct __sk_buff *skb)
{
	__u32 key = 0, *hit = bpf_map_lookup_elem(&hits, &key);

	if (!hit)
		return -1;
	*hit += step();
	bpf_perf_event_output(skb, &samples, BPF_F_CURRENT_CPU, hit, sizeof(*hit));
	return *hit;
}

SEC("tc") int jump(struct __sk_buff *skb)
{
	bpf_tail_call(skb, &stages, 0);
	return -1;
}
