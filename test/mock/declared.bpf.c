/* Things that this file only declares. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

struct route { __u32 ifindex; };

extern int find_route(const __u32 mark, /* out */ struct route *route,
		      unsigned int);
extern int future_kfunc(int value) __ksym __weak;
extern int other_kfunc(int value) __ksym;

static __u64 (*const now)(void) = (void *)BPF_FUNC_ktime_get_ns;
static __u32 (*roll)(void) = (void *)BPF_FUNC_get_prandom_u32;

static int triple(int value) { return 3 * value; }

SEC("tc") int forward(struct __sk_buff *skb)
{
	struct route route = {};

	return find_route(skb->mark, &route, 0) ? -1 : route.ifindex;
}

SEC("tc") int optional(struct __sk_buff *skb) { return future_kfunc ? future_kfunc(3) : -1; }
SEC("tc") int modern(struct __sk_buff *skb) { return other_kfunc(3); }
SEC("tc") int timed(struct __sk_buff *skb) { return now() + roll(); }
