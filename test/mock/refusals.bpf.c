/* Functions whose callers, or whose places, leave a stub little room. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

struct bucket { struct bpf_spin_lock lock; __u64 tokens; };
struct gift { __u32 urgent : 1, amount : 15; };
struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, struct bucket); } buckets SEC(".maps");
struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, 4096); } ring SEC(".maps");

static __always_inline void lock(struct bucket *bucket) { bpf_spin_lock(&bucket->lock); }
static __always_inline int refill(struct bucket *bucket, struct gift *gift) { return bucket->tokens += gift ? gift->amount : 1; }

static __always_inline int top_up(struct bucket *bucket, __u32 amount)
{
	lock(bucket);
	int tokens = refill(bucket, &(struct gift){ 1, amount }) + refill(bucket, 0);
	bpf_spin_unlock(&bucket->lock);
	return tokens;
}

SEC("tc") int locking(struct __sk_buff *skb)
{
	int key = 0;
	struct bucket *bucket = bpf_map_lookup_elem(&buckets, &key);

	return bucket ? top_up(bucket, skb->mark) : -1;
}

static __always_inline int innermost(int n) { return n + 1; }
#define LEVEL(name, next) static __noinline int name(int n) { return next(n) ^ n; }
LEVEL(seventh, innermost) LEVEL(sixth, seventh) LEVEL(fifth, sixth) LEVEL(fourth, fifth)
LEVEL(third, fourth) LEVEL(second, third) LEVEL(first, second)

SEC("tc") int deep(struct __sk_buff *skb) { return first(skb->mark); }

static __always_inline int five(int a, int b, int c, int d, __u8 *byte) { return a + b + c + d + *byte; }
static __always_inline int seven(int a, int b, int c, int d, int e, int f, int g) { return a + b + c + d + e + f + g; }

SEC("tc") int crowded(struct __sk_buff *skb)
{
	__u8 bytes[504];

	bpf_skb_load_bytes(skb, 0, bytes, sizeof(bytes));
	return seven(1, 2, 3, 4, 5, 6, five(1, 2, 3, 4, bytes + 20));
}

static __always_inline int *reserve(void) { return bpf_ringbuf_reserve(&ring, sizeof(int), 0); }
static __always_inline void submit(int *event) { bpf_ringbuf_submit(event, 0); }

SEC("tc") int reporting(struct __sk_buff *skb)
{
	int *event = reserve();

	if (!event)
		return -1;
	*event = 1;
	submit(event);
	return 0;
}

static __always_inline void *table_for(__u32 mark) { return &buckets; }

SEC("tc") int looking(struct __sk_buff *skb)
{
	int key = 0;

	return bpf_map_lookup_elem(table_for(skb->mark), &key) != 0;
}

volatile int prices[4] = { 10, 11, 12, 13 };
static __always_inline __u32 class_of(__u32 mark) { return mark & 3; }

SEC("tc") int pricing(struct __sk_buff *skb) { return prices[class_of(skb->mark)]; }

struct span { __u8 *at, *end; };

static __always_inline void measure(struct xdp_md *ctx, struct span *span)
{
	*span = (struct span){ (void *)(long)ctx->data, (void *)(long)ctx->data_end };
}

SEC("xdp") int peeking(struct xdp_md *ctx)
{
	struct span span = {};

	measure(ctx, &span);
	return (void *)(long)ctx->data + 1 > (void *)(long)ctx->data_end ? -1 : *span.at;
}

static __always_inline int is_short(__u8 *at, __u8 *end) { return at + 1 > end; }

/* The byte at the offset that the first one gives. */
SEC("xdp") int hopping(struct xdp_md *ctx)
{
	struct span span = {};

	measure(ctx, &span);
	if (span.at + 1 > span.end)
		return -1;
	span.at += *span.at;
	return is_short(span.at, span.end) ? -2 : *span.at;
}

struct table { char rows[300000]; };
struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, struct table); } tables SEC(".maps");

static __always_inline int row(struct table *table, int index) { return table->rows[index] + 5; }

SEC("tc") int huge(struct __sk_buff *skb)
{
	int key = 0;
	struct table *table = bpf_map_lookup_elem(&tables, &key);

	return table ? row(table, 3) : -1;
}

static __always_inline void skip_all(struct xdp_md *ctx, struct span *span) { span->at += 14; }

SEC("xdp") int skipping(struct xdp_md *ctx)
{
	struct span span = { (void *)(long)ctx->data };

	skip_all(ctx, &span);
	return (void *)(span.at + 2) > (void *)(long)ctx->data_end ? -1 : span.at[1];
}

static __always_inline int noted(int n) { return n; }

/* The second comparison cannot be true, and on its path the verifier forgets the range of the register that it compared. */
SEC("xdp") int rechecking(struct xdp_md *ctx)
{
	__u8 *at = (void *)(long)ctx->data + 4, *end = (void *)(long)ctx->data_end;
	long byte = 0, length = noted(1);

	asm volatile("r1 = %[at]; r1 += 8; if r1 > %[end] goto +4;"
		     "if %[length] == 1 goto +2; if %[at] > %[end] goto +1; goto +0; %[byte] = *(u8 *)(%[at] + 0)"
		     : [byte] "+r"(byte) : [at] "r"(at), [end] "r"(end), [length] "r"(length) : "r1");
	return byte;
}
