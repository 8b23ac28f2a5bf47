/* A kfunc that no kernel has, and one that hands out a reference. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

struct ticket { __u32 number; };

extern int bpf_vendor_check(struct ticket *ticket, __u32 flags) __ksym;
extern struct ticket *bpf_vendor_acquire(__u32 id) __ksym;
extern void bpf_vendor_release(struct ticket *ticket) __ksym;

SEC("tc") int check(struct __sk_buff *skb)
{
	struct ticket *ticket = bpf_vendor_acquire(skb->mark);
	int result;

	if (!ticket)
		return -1;
	result = bpf_vendor_check(ticket, 3);
	bpf_vendor_release(ticket);
	return result;
}
