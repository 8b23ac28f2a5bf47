#include <stdbool.h>
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

/* The tests find lines by the comments at their ends. */

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 4);
	__type(key, __u32);
	__type(value, __u32);
} ring SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} jumps SEC(".maps");

struct trip { int verdict; };

__u64 total;

/* As newer versions of libbpf declare their helpers. */
static long (*const pull)(struct __sk_buff *skb, __u32 length) = (void *)BPF_FUNC_skb_pull_data;

static __always_inline int counted(int verdict)
{
	if (verdict == 2)
		total++;
	return verdict;
}

static __always_inline __u32 mix(__u32 value)
{
	value ^= value >> 16;
	value *= 0x85ebca6b;
	value ^= value >> 13;
	value *= 0xc2b2ae35;
	value ^= value >> 16;
	return value;
}

static __noinline bool pick(__u32 hash)
{
	__u32 key = mix(hash) & 3;
	__u32 *slot = // slot
		bpf_map_lookup_elem(&ring, &key); // lookup
	if (!slot)
		return false;
	key = *slot; // key
	if (key == 0) { // empty
		if (hash > 9)
			total++;
		return false; // none
	}
	return true;
}

SEC("tc") int balance(struct __sk_buff *skb)
{
	int verdict = 0;
	if (!pick(skb->mark)) // picked
		verdict = 2; // drop
	return counted(verdict);
}

static __always_inline void judge(struct trip *trip, __u32 mark)
{
	if (mark == 1) // marked
		trip->verdict = 2; // judged
}

SEC("tc") int fields(struct __sk_buff *skb)
{
	struct trip trip = {};
	judge(&trip, skb->mark); // judge
	return counted(trip.verdict);
}

SEC("tc") int two_structs(struct __sk_buff *skb)
{
	struct trip trip = {}, other = {};
	judge(&other, skb->mark);
	return counted(trip.verdict); // unknown
}

SEC("tc") int overwritten(struct __sk_buff *skb)
{
	int verdict = 2;
	bpf_skb_load_bytes(skb, 0, &verdict, 1);
	return counted(verdict); // unknown
}

SEC("tc") int stranded(struct __sk_buff *skb)
{
	if (skb->mark)
		return 0;
	bpf_tail_call(skb, &jumps, 0); // jump
	return counted(2); // stranded
}

/* Past the end of the packet, it ends the program. */
__u64 load_byte(void *skb, __u64 offset) asm("llvm.bpf.load.byte");

SEC("tc") int leaves(struct __sk_buff *skb)
{
	if (pull(skb, 9000)) // pull
		total = load_byte(skb, 9000); // exit
	return 2;
}

SEC("tc") int brief(struct __sk_buff *skb)
{
	if (skb->mark)
		return 2;
	return 0;
}
