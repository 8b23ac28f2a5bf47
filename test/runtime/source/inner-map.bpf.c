// Clang's BTF has struct seat whole only if it meets `lobby` before `halls`, or sees it in another program's function.
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

struct seat {
	__u32 row, number;
};

#define SEATS                            \
	__uint(type, BPF_MAP_TYPE_HASH); \
	__uint(max_entries, 4);          \
	__type(key, struct seat);        \
	__type(value, __u32);

struct {
	SEATS
} lobby SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, 2);
	__type(key, __u32);
	__array(values, struct { SEATS });
} halls SEC(".maps");

static __always_inline int hall_exists(__u32 hall) { return bpf_map_lookup_elem(&halls, &hall) != 0; }
static __always_inline int price(int row) { return row + 1; }

SEC("tc") int usher(struct __sk_buff *skb)
{
	__u64 seat = 0;

	return bpf_map_lookup_elem(&lobby, &seat) ? 0 : price(hall_exists(skb->mark));
}
