/* Functions whose programs would change if they, or what they call, were no longer inlined. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

SEC("tc") int target(struct __sk_buff *skb) { return 77; }

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__array(values, int(struct __sk_buff *));
} jumps SEC(".maps") = { .values = { target } };

__u8 table[4] = { 10, 11, 12, 13 };

static __always_inline int vet(__u32 mark)
{
	asm volatile("if %0 != 13 goto +2; r0 = 2; exit" : : "r"((__u64)mark) : "r0");
	return 5;
}

static __always_inline void jump(struct __sk_buff *skb) { bpf_tail_call(skb, &jumps, 0); }
static __always_inline __u8 *jump_or_find(struct __sk_buff *skb) { jump(skb); return table; }

/* It has a type and a variable of its own, and a loop, all of which the debug information ties to it. */
static __attribute__((noinline)) int pick(__u32 index)
{
	struct local { int sum; } local = {};
	static volatile int calls;

#pragma nounroll
	for (int i = 0; i < 2; i++)
		local.sum += table[index] + calls++;
	return local.sum;
}

static __always_inline int pick_for(__u32 index) { return pick(index); }

SEC("tc") int vetting(struct __sk_buff *skb) { return vet(skb->mark) + 100; }
SEC("tc") int jumping(struct __sk_buff *skb) { jump(skb); return 1; }
SEC("tc") int picking(struct __sk_buff *skb) { return pick_for(2); }

static __always_inline __attribute__((section("tc"))) int placed(int n) { return n + 1; }
static unsigned __int128 widen(unsigned __int128 n, __u8 low) { return n + low; }
static int many(int count, ...) { return count; }
static int unknown_step(int (*step)(char, char)) { return step(1, 2); }
static void clear(void *to, int size) { asm volatile("r0 = %0" : : "i"(size) : "r0"); }
static int is_main(const char *file) { return __builtin_strcmp(file, "main.c") == 0; }
struct nothing {};
static int after_nothing(struct nothing nothing, int *n) { return *n; }
