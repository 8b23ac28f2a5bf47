/* What an object must still have after it is rewritten. It has no license section. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_core_read.h>

#define KEPT __attribute__((weak, noinline, visibility("hidden")))

extern unsigned int LINUX_KERNEL_VERSION __kconfig;

/* The kernel's own has f_inode further in. */
struct file { void *f_inode; } __attribute__((preserve_access_index));
struct item { __u32 id; };

__u32 rounds = 4;

KEPT int step(struct item *item) { return item->id; }

static long each(__u32 index, void *total)
{
	struct item item = { index };

	*(int *)total += step(&item);
	return 0;
}

SEC("tc") int looping(struct __sk_buff *skb)
{
	int total = 0;

	bpf_loop(rounds, each, &total, 0);
	return total;
}

SEC("tc") int relocated(struct __sk_buff *skb)
{
	struct item item = { __builtin_preserve_field_info(((struct file *)0)->f_inode, 0) };

	return step(&item);
}

SEC("tc") int external(struct __sk_buff *skb)
{
	struct item item = { LINUX_KERNEL_VERSION };

	return step(&item);
}

SEC("tc") int deep(struct __sk_buff *skb)
{
	volatile struct item items[112];

	items[0].id = items[111].id = skb->mark;
	return step((struct item *)items) + items[111].id;
}
