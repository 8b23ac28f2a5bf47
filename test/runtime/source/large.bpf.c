// So large by the count of its inlined lines that a load builds only the programs that it selects.
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

extern unsigned int CONFIG_HZ __kconfig;

struct note {
	__u32 mark;
};

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 4096);
} notes SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} only_for_ballast SEC(".maps");

int target(struct __sk_buff *skb);
int fallback(struct __sk_buff *skb);

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 2);
	__type(key, __u32);
	__array(values, int(void *));
} jumps SEC(".maps") = { .values = { (void *)target } }, other_jumps SEC(".maps") = { .values = { (void *)fallback } };

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, 1);
	__type(key, __u32);
	__array(values, struct {
		__uint(type, BPF_MAP_TYPE_ARRAY);
		__uint(max_entries, 2);
		__uint(key_size, 4);
		__uint(value_size, 4);
	});
} tables SEC(".maps");

// Only ballast() writes these, or reads them at all.
static int surcharge = 3;
static __u32 history[4];
static const volatile int ceiling = 9;
static int steps[4] = { 1, 2, 4, 8 };

static __always_inline int price(int mark) { return mark * 2; }
int for_other_files(int n) { return n + 20; }
static int unused(int n) { return n + 5; }

#define MIX(x) x = (x ^ (x >> 7)) * skb->len + skb->priority;
#define FOUR(step) step step step step

// Clang would inline it if it had one caller, and fold in the seed.
static int digest(struct __sk_buff *skb, __u32 seed)
{
	FOUR(FOUR(MIX(seed)))
	return seed;
}

// Its tail call ends the program only if clang inlines it.
static void jump(struct __sk_buff *skb) { bpf_tail_call(skb, &jumps, 0); }

SEC("tc") int quote(struct __sk_buff *skb) { return price(skb->mark) + surcharge; }
SEC("tc") int hash(struct __sk_buff *skb) { return digest(skb, 17); }
SEC("tc") int target(struct __sk_buff *skb) { return 50; }
SEC("tc") int fallback(struct __sk_buff *skb) { return 60; }

SEC("tc") int dispatch(struct __sk_buff *skb)
{
	if (price(skb->mark) == 0)
		jump(skb);
	return 1;
}

SEC("tc") int has_table(struct __sk_buff *skb)
{
	__u32 key = 0;

	return bpf_map_lookup_elem(&tables, &key) != 0;
}

SEC("tc") int jot(struct __sk_buff *skb)
{
	struct note note = { skb->mark };

	return bpf_ringbuf_output(&notes, &note, sizeof(note), 0);
}

// These count for much, and take clang no time.
static __always_inline int level0(int n) { return n; }
#define LEVEL(this, below) \
	static __always_inline int this(int n) { FOUR(n = below(n);) return n; }
LEVEL(level1, level0)
LEVEL(level2, level1)
LEVEL(level3, level2)
LEVEL(level4, level3)
LEVEL(level5, level4)
LEVEL(level6, level5)

SEC("tc") int ballast(struct __sk_buff *skb)
{
	__u32 key = 0;
#ifndef BUILDS_WHOLE
	// More stack than BPF has: any build of this program fails.
	volatile char stack[1024];

	stack[skb->mark & 1023] = 1;
#endif
	surcharge = skb->mark;
	history[skb->mark & 3] += steps[skb->len & 3] + ceiling + CONFIG_HZ;
	bpf_tail_call(skb, &other_jumps, 0);
	return level6(digest(skb, skb->mark)) + history[0] + !bpf_map_lookup_elem(&only_for_ballast, &key);
}
