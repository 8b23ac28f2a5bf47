#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

struct { __uint(type, BPF_MAP_TYPE_QUEUE); __uint(max_entries, 1); __type(value, __u32); } queue SEC(".maps");

/* Each returns what is left in its output after the call. */
SEC("tc") int load_bytes(struct __sk_buff *skb)
{
	__u32 left = 7;

	bpf_skb_load_bytes(skb, 1000, &left, sizeof(left));
	return left;
}

SEC("tc") int probe(struct __sk_buff *skb)
{
	__u32 left = 7;

	bpf_probe_read_user(&left, sizeof(left), 0);
	return left;
}

SEC("tc") int tunnel(struct __sk_buff *skb)
{
	struct bpf_tunnel_key key = { .tunnel_id = 7 };

	bpf_skb_get_tunnel_key(skb, &key, sizeof(key), 0);
	return key.tunnel_id;
}

SEC("tc") int pop(struct __sk_buff *skb)
{
	__u32 left = 7;

	bpf_map_pop_elem(&queue, &left);
	return left;
}

SEC("xdp") int xdp_load_bytes(struct xdp_md *ctx)
{
	__u32 left = 7;

	bpf_xdp_load_bytes(ctx, 1000, &left, sizeof(left));
	return left;
}
