/* Functions that mean something else, or do not compile or load, once they are taken out of line. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, int); } next SEC(".maps");
struct slot { __u32 index; __u8 items[4]; };
struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, struct slot); } slots SEC(".maps");

static __always_inline __attribute__((noreturn)) void leave(long verdict)
{
	asm volatile("r0 = %0; exit" : : "r"(verdict) : "r0");
	__builtin_unreachable();
}

static __always_inline int vet(__u32 mark)
{
	if (mark == 13)
		leave(2);
	return 5;
}

SEC("tc") int door(struct __sk_buff *skb) { return vet(skb->mark) + 100; }

static __always_inline int hand_over(struct __sk_buff *skb, const int slot)
{
	bpf_tail_call_static(skb, &next, slot);
	return 1;
}

SEC("tc") int first(struct __sk_buff *skb) { return hand_over(skb, 0) + 100; }
SEC("tc") int second(struct __sk_buff *skb) { return 7; }

static __always_inline int first_byte(__u8 *data, __u8 *end, __u8 **found)
{
	if (data + 1 > end)
		return -1;
	if (found)
		*found = data;
	return 0;
}

SEC("xdp") int peek(struct xdp_md *ctx)
{
	__u8 *byte;

	return first_byte((void *)(long)ctx->data, (void *)(long)ctx->data_end, &byte) < 0 ? -1 : *byte;
}

static int is_odd(int n) { return n & 1; }
static int is_zero(int n) { return !n; }
static __always_inline int either(int a, int b, int (*fits)(int)) { return fits(a) || fits(b); }

SEC("tc") int choose(struct __sk_buff *skb) { return either(skb->mark, 2, is_odd) + 10 * either(skb->mark, 2, is_zero); }

static __always_inline int twice(int n) { return 2 * n; }

/* It loads only while clang knows that the index which it checked is the one that it uses. */
SEC("tc") int reread(struct __sk_buff *skb)
{
	int key = 0;
	struct slot *slot = bpf_map_lookup_elem(&slots, &key);

	if (!slot || slot->index >= 4)
		return -1;
	int base = twice(skb->mark);
	return base + slot->items[slot->index];
}

static __always_inline int sum(int a, int b, int c, int d, int e, int f, int g, int h) { return a + b + c + d + e + f + g + h; }

static long step(__u32 index, void *total) { *(int *)total += index; return 0; }

SEC("tc") int looping(struct __sk_buff *skb)
{
	int total = 0;

	bpf_loop(3, step, &total, 0);
	return skb->mark && sum(total, 1, 2, 3, 4, 5, 6, skb->mark) > 24 ? -1 : total;
}

static __always_inline int note(int level, const char *format, ...) { return level; }
static int pass_all(__u32 mark) { return vet(mark); }

SEC("tc") int chatty(struct __sk_buff *skb) { return note(3, "%d %d", skb->mark, skb->len); }
