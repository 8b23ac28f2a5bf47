// A comment after a line says how often it runs when walk() is run with the marks 0, 1, 2, 2 and 7. After it, in
// brackets, come the counts of each branch on the line: true and false, or the cases and then the default.
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_endian.h>

static volatile int late;
static volatile int early = 3;
volatile __u32 sink;

int landing(struct __sk_buff *skb);

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__array(values, int(void *));
} next SEC(".maps") = { .values = { [0] = (void *)&landing } };

static __always_inline int twice(int n)
{
	return n * 2; // 10
}

static __attribute__((const)) int odd(int n)
{
	return n & 1; // 10
}

static int six(int a, int b, int c, int d, int e, int f)
{
	if (a) // 10 [8 2]
		sink += b; // 8
	if (a > 1) // 10 [6 4]
		sink += c; // 6
	if (a > 2) // 10 [2 8]
		sink += d; // 2
	return e + f; // 10
}

static void unused(void)
{
	sink = 0; // 0
}

static __noinline void note(__u32 mark)
{
	if (!mark) // 5 [1 4]
		return; // 1
	if (mark > 1) // 4 [3 1]
		if (mark > 2) // 3 [1 2]
			sink++; // 1
}

static __always_inline void leave(struct __sk_buff *skb)
{
	bpf_tail_call(skb, &next, skb->mark - 2); // 5
	sink++; // 3
}

SEC("tc") int landing(struct __sk_buff *skb)
{
	return 9; // 2
}

SEC("tc") int walk(struct __sk_buff *skb)
{
	__u32 mark = skb->mark; // 5
	int sum;

	sum = twice(mark) + twice(1) + odd(mark) + odd(mark); // 5
	sum += six(mark, 1, 2, 3, 4, 5) + six(mark, sum, 4, 3, 2, 1); // 5
	sink += bpf_htons(mark) + early; // 5
	late = sum; // 5
	note(mark); // 5
	for (int i = 0; i < 3; i++) { // 18 [14 4]
		int own = i; // 14
		if (own == mark) // 14 [4 10]
			continue; // 4
		if (own == 1 && mark == 7) // 10 [4 6] [1 3]
			break; // 1
		sink += own; // 9
	}
	if (mark == 0 || // 5 [1 4] [1 3]
	    mark == 7) // 4
		sink++; // 2
	else
		sink--; // 3
	switch (mark) { // 5 [1 1 2 1]
	case 0:
		sink++; // 1
	case 1:
		sink += 2; // 2
		break; // 2
	case 2:
	case 3:
		goto out; // 2
	}
	sum = mark > 0 && sink > 1; // 3 [2 1]
	sink = mark // 3 [2 1]
		? sink + 1 : sink + 2; // 3
out:
	do {
		sink += sum; // 5
	} while (0);
	leave(skb); // 5
	return mark == 7 ? 1 : 0; // 3 [1 2]
}
