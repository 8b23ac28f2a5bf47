#include "shared.h"

static volatile __u16 total = 20;

enum mood { GRIM = -1, GLAD = 1 };
enum mood mood = GRIM;

struct slip {
	__u32 mark;
};

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 4096);
} slips SEC(".maps");

static int own(int n) { return n + 100; }
static __u32 stamp(__u32 mark) { return mark; }

int grade(int mark) { return clamp(mark) + total; }
int bonus(int mark) { return own(mark); }

SEC("tc") int cast_in_back(struct __sk_buff *skb) { return bpf_cast_to_kern_ctx(skb) != 0; }

SEC("tc") int jot(struct __sk_buff *skb)
{
	struct slip slip = { stamp(skb->mark) };

	return bpf_ringbuf_output(&slips, &slip, sizeof(slip), 0);
}
