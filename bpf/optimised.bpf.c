/* Each function here is changed by clang in a way that a stub in the object would not survive. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

struct box { int width, height; };

volatile int sink;

static __noinline int constant_result(int n) { sink = n; return 0; }
__noinline int global_constant(int n) { sink = n; return 7; }
__hidden __noinline int ignores_second(int a, int b) { sink = a; return sink; }
static __noinline int constant_argument(int a, int b) { sink = a + b; return sink; }
static __noinline int only_reads(struct box *box) { sink = box->height; return sink; }
static __noinline int plain(int a, int b) { sink = a - b; return sink; }
__noinline int global_plain(struct __sk_buff *skb, int a) { sink = a + skb->len; return sink; }

static __noinline int zero_or_two(int n) { sink = n; return sink ? 2 : 0; }
SEC("tc") int ranged(struct __sk_buff *skb) { int result = zero_or_two(skb->mark); return result < 0 ? 7 : result; }

static __u32 level = 10;
SEC("tc") int leveller(struct __sk_buff *skb) { if (skb->mark) level = 20; return level; }

int half_inlined(int n)
{
	sink = n * 3;
	return sink;
}

static int vanished(int n) { return n + 1; }

SEC("tc") int all(struct __sk_buff *skb)
{
	struct box box = { skb->mark, skb->priority };
	int total = constant_result(skb->mark) + global_constant(skb->mark);

	total += ignores_second(skb->mark, skb->len) + constant_argument(5, skb->mark);
	total += only_reads(&box) + box.height;
	total += plain(skb->mark, skb->priority) + global_plain(skb, skb->mark);
	return total + half_inlined(skb->mark) + vanished(skb->mark);
}

/* Clang does not inline into a function that it does not optimise. */
SEC("tc") __attribute__((optnone)) __noinline int second(struct __sk_buff *skb)
{
	return half_inlined(1);
}
