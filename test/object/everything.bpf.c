// One of each thing that an object can hold, and that reading and writing it must keep.
#include <linux/bpf.h>
#include <stdbool.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_core_read.h>

struct task_struct {
	int tgid;
	struct task_struct *real_parent;
} __attribute__((preserve_access_index));

enum colour { RED, GREEN = 7 };

struct entry {
	enum colour colour;
	unsigned small : 3, large : 20;
	union {
		__be32 address;
		__u8 bytes[4];
	};
	char name[6];
	bool seen;
	struct entry *next;
};

extern unsigned LINUX_KERNEL_VERSION __kconfig;
const volatile int rounds = 4;
struct entry first = { .colour = GREEN, .name = "first" };
static __u64 total;
static int bias SEC(".data.own") = 100;

struct table {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 4);
	__type(key, __u32);
	__type(value, struct entry);
} table SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, 1);
	__type(key, __u32);
	__array(values, struct table);
} tables SEC(".maps") = { .values = { &table } };

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 2);
	__type(key, __u32);
	__type(value, __u32);
} counts SEC(".maps");

SEC("tc") int last(struct __sk_buff *skb)
{
	return skb->len + total + bias++;
}

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 2);
	__type(key, __u32);
	__array(values, int(struct __sk_buff *));
} stages SEC(".maps") = { .values = { [1] = last } };

__noinline int twice(int value)
{
	return value > 50 ? value : value * 2;
}

static __noinline int count(__u32 key)
{
	__u32 *counter = bpf_map_lookup_elem(&counts, &key);
	return counter ? ++*counter : 0;
}

static long step(__u32 index, void *unused)
{
	total += twice(index) + count(index & 1);
	return 0;
}

static __always_inline long spread(char a, short b, int c, long d, struct entry *e, bool f)
{
	return f ? a + b + c + d + e->colour : 0;
}

SEC("tc") int start(struct __sk_buff *skb)
{
	struct task_struct *task = (void *)bpf_get_current_task();
	bpf_loop(rounds, step, NULL, 0);
	if (LINUX_KERNEL_VERSION && BPF_CORE_READ(task, tgid) > 0)
		total += spread(1, 2, 3, 4, &first, true);
	bpf_tail_call(skb, &stages, 1);
	return -1;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
