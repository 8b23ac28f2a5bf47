/* Has no licence, so the journal's probe reads must bring their own. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

#define SHAPE(kind, size) struct { \
	__uint(type, BPF_MAP_TYPE_##kind); __uint(max_entries, size); __type(key, __u32); __type(value, __u32); }

SHAPE(ARRAY, 1 << 16) array SEC(".maps");
SHAPE(HASH, 1 << 12) hash SEC(".maps");
SHAPE(LRU_HASH, 1 << 16) lru SEC(".maps");
SHAPE(PERCPU_ARRAY, 1 << 12) percpu_array SEC(".maps");
SHAPE(PERCPU_HASH, 1 << 12) percpu_hash SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, 1);
	__type(key, __u32);
	__array(values, SHAPE(HASH, 1 << 12));
} outer SEC(".maps");

static int choose(void) { return 0; }

/* Adds 1 to the entry that choose() names, and makes the entry if need be. */
static __always_inline int bump(void *map)
{
	__u32 key = choose(), one = 1, *value = bpf_map_lookup_elem(map, &key);

	if (!value)
		return bpf_map_update_elem(map, &key, &one, BPF_ANY);
	++*value;
	return 0;
}

#define BUMP(map) SEC("tc") int bump_##map(struct __sk_buff *skb) { return bump(&map); }
BUMP(array) BUMP(hash) BUMP(lru) BUMP(percpu_array) BUMP(percpu_hash)

SEC("tc") int bump_inner(struct __sk_buff *skb)
{
	__u32 zero = 0;
	void *inner = bpf_map_lookup_elem(&outer, &zero);

	return inner ? bump(inner) : -1;
}

#define DROP(map) SEC("tc") int drop_##map(struct __sk_buff *skb) { \
	__u32 key = choose(); return bpf_map_delete_elem(&map, &key); }
DROP(hash) DROP(percpu_hash)

/* Nothing in this function shows which map it gets. */
struct job { void *map; };
static __noinline int bump_for(struct job *volatile job) { return bump(job->map); }

SEC("tc") int bump_unknown(struct __sk_buff *skb)
{
	struct job job = { &hash };

	return bump_for(&job);
}

static long add_one(void *map, __u32 *key, __u32 *value, void *unused) { return ++*value, 0; }

SEC("tc") int walk(struct __sk_buff *skb) { return bpf_for_each_map_elem(&hash, add_one, 0, 0) + choose(); }

static long look(__u32 index, void *unused)
{
	index &= 0xffff;
	return !bpf_map_lookup_elem(&array, &index);
}

SEC("tc") int sweep(struct __sk_buff *skb) { return bpf_loop(1 << 19, look, 0, 0) + choose(); }

static long insert(__u32 index, void *unused) { return bpf_map_update_elem(&lru, &index, &index, BPF_ANY), 0; }

SEC("tc") int flood(struct __sk_buff *skb) { return bpf_loop(1 << 17, insert, 0, 0) + choose(); }
