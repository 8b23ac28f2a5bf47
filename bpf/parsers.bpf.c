/* Inlined functions in the shapes that real XDP code has, and others that no BPF call can carry. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/ip.h>
#include <bpf/bpf_helpers.h>

struct cursor { void *pos; };
struct span { void *pos, *end; };
struct small { __u16 a; __u8 b; };
struct pair { __u64 a, b; };
struct large { __u64 items[4]; char tag[4]; };

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} totals SEC(".maps");

__u8 table[8] = { 10, 11, 12, 13, 14, 15, 16, 17 };
struct pair kept;
__u32 reported;

static __always_inline int parse_eth(struct cursor *cursor, void *data_end, struct ethhdr **eth)
{
	struct ethhdr *header = cursor->pos;

	if ((void *)(header + 1) > data_end)
		return -1;
	cursor->pos = header + 1;
	*eth = header;
	return __builtin_bswap16(header->h_proto);
}

/* The caller uses what the callee checked, and checks the rest itself. */
SEC("xdp") int ttl_of(struct xdp_md *ctx)
{
	void *end = (void *)(long)ctx->data_end;
	struct cursor cursor = { (void *)(long)ctx->data };
	struct ethhdr *eth;

	if (parse_eth(&cursor, end, &eth) != ETH_P_IP)
		return -1;
	struct iphdr *ip = cursor.pos;
	if ((void *)(ip + 1) > end)
		return -2;
	return eth->h_dest[5] << 8 | ip->ttl;
}

static __always_inline int classify(void *data, void *data_end)
{
	return data + 14 > data_end ? -1 : ((__u8 *)data)[13];
}

/* The caller checks before the call, and reads after it. */
SEC("xdp") int checked_before(struct xdp_md *ctx)
{
	__u8 *data = (void *)(long)ctx->data, *end = (void *)(long)ctx->data_end;

	if (data + 20 > end)
		return -1;
	return classify(data, end) + data[19];
}

static __always_inline int has_room(void *data, void *data_end) { return data + 20 <= data_end; }

/* Only the callee checks. */
SEC("xdp") int checked_inside(struct xdp_md *ctx)
{
	__u8 *data = (void *)(long)ctx->data;

	return has_room(data, (void *)(long)ctx->data_end) ? data[19] : -1;
}

static __always_inline struct iphdr *ip_header(void *data) { return data + 14; }

SEC("xdp") int checked_after(struct xdp_md *ctx)
{
	struct iphdr *ip = ip_header((void *)(long)ctx->data);

	return !ip || (void *)(ip + 1) > (void *)(long)ctx->data_end ? -1 : ip->ttl;
}

static __always_inline __u32 slot_of(__u32 n) { return n & 7; }
SEC("tc") int indexed(struct __sk_buff *skb) { return table[slot_of(skb->mark)]; }

static int allows(struct __sk_buff *skb) { return skb->mark == 1; }
SEC("cgroup_skb/ingress") int verdict(struct __sk_buff *skb) { return allows(skb); }

static int find_payload(__u64 *offset) { *offset = 34; return 0; }

SEC("xdp") int payload(struct xdp_md *ctx)
{
	__u64 offset = 0;

	find_payload(&offset);
	__u8 *byte = (__u8 *)(long)ctx->data + offset;
	return byte + 1 > (__u8 *)(long)ctx->data_end ? -1 : *byte;
}

static __always_inline struct pair *current(void) { return &kept; }
SEC("tc") int trusting(struct __sk_buff *skb) { return current()->b; }

static __always_inline struct pair combine(struct small small, struct pair pair, struct large large, __s8 sign)
{
	return (struct pair){ small.a + small.b + pair.a, sign * (pair.b + large.items[3]) };
}

static __always_inline void report(int a, int b, int c, int d, int e, __u32 *out, struct __sk_buff *skb)
{
	*out = a + b + c + d + e + skb->mark;
}

static void other_report(int a, int b, int c, int d, int e, __u32 *out, struct __sk_buff *skb) { *out = e; }

SEC("tc") int wide(struct __sk_buff *skb)
{
	__u32 out = 0;

	kept = combine((struct small){ 1, 2 }, (struct pair){ 3, skb->mark }, (struct large){ { 5, 6, 7, 8 }, "abc" }, -1);
	report(-1, 2, 3, 4, 5, &out, skb);
	return reported = out;
}

/* Nothing calls the rest. */
static int skip(struct span *span, __u32 count)
{
	void *next = span->pos + (count & 63);

	if (next > span->end)
		return -1;
	span->pos = next;
	return 0;
}

static void decrement(struct iphdr *ip, void *data_end)
{
	if ((void *)(ip + 1) <= data_end)
		ip->ttl--;
}

static int byte_at(__u8 *data, __u8 offset, void *data_end)
{
	return (void *)(data + offset + 1) > data_end ? -1 : data[offset];
}

static int same_byte(__u8 *first, __u8 *second, void *end)
{
	return (void *)(first + 1) > end || (void *)(second + 1) > end ? -1 : *first == *second;
}

static int ttl_in(struct xdp_md *ctx, struct iphdr *ip)
{
	return (void *)(ip + 1) > (void *)(long)ctx->data_end ? -1 : ip->ttl;
}

static __u8 unchecked_ttl(struct iphdr *ip, void *data_end) { return ip->ttl; }
static __u8 pick(__u32 index) { return table[index]; }
static int or_default(__u32 *value) { return value ? *value : -1; }
static int first_letter(const char *text) { return text[0]; }
static __u32 add_up(const __u16 *words) { return words[0] + words[1] + words[2]; }

static __u64 *total_in(void *map)
{
	__u32 key = 0;

	return bpf_map_lookup_elem(map, &key);
}

static int mark(struct __sk_buff *skb, __u32 value)
{
	skb->mark = slot_of(value) + skb->priority;
	return skb->len;
}
