#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} hits SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 128);
	__type(key, __u32);
	__type(value, __u32);
} flows SEC(".maps");

static int step(void) { return 1; }

static __u32 count(void)
{
	__u32 key = 0, *hit = bpf_map_lookup_elem(&hits, &key);

	return hit ? *hit += step() : 0;
}

SEC("tc") int hit(struct __sk_buff *skb) { return count(); }
SEC("xdp") int where(struct xdp_md *ctx) { return bpf_get_smp_processor_id(); }
