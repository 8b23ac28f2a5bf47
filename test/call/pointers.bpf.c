/* Functions whose parameters are structs of pointers, untyped pointers, and pointers into each other. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/ip.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

struct totals { __u32 packets; __u64 bytes; };
struct policy { __u8 least_ttl; struct totals *totals; };
struct scratch { __u32 tag; struct totals own; };
struct link { struct link *next; int weight; };

struct journey {
	struct xdp_md *frame;
	void *first, *last;
	struct iphdr *ip;
	const struct policy *policy;
	void *table;
	void *tally;
	struct scratch *scratch;
	int verdict;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 4);
	__type(key, __u32);
	__type(value, __u32);
} ports SEC(".maps"), other_ports SEC(".maps");

static __always_inline int find_ip(struct journey *journey)
{
	journey->first = (void *)(long)journey->frame->data;
	journey->last = (void *)(long)journey->frame->data_end;
	journey->ip = journey->first + ETH_HLEN;
	return (void *)(journey->ip + 1) > journey->last ? -1 : 0;
}

static __always_inline int age(struct journey *journey)
{
	return (void *)(journey->ip + 1) > journey->last ? -1 : --journey->ip->ttl;
}

static __always_inline int judge(struct journey *journey)
{
	journey->policy->totals->packets++;
	return journey->verdict = journey->ip->ttl < journey->policy->least_ttl ? XDP_DROP : XDP_PASS;
}

static __always_inline int port_of(struct journey *journey, __u32 key)
{
	__u32 *port = bpf_map_lookup_elem(journey->table, &key);

	return port ? *port : -1;
}

static __always_inline int tally_up(struct journey *journey)
{
	((struct totals *)journey->tally)->packets++;
	return journey->scratch ? journey->scratch->own.packets : -1;
}

static __always_inline int strip(struct journey *journey)
{
	return bpf_xdp_adjust_head(journey->frame, 4) ?: find_ip(journey);
}

static __always_inline int refresh(struct xdp_md *ctx, void **from, void **to)
{
	if (*from + 2 > *to)
		return -1;
	*from += 2;
	return *to - *from;
}

static __always_inline int queue_of(void *whatever) { return ((struct xdp_md *)whatever)->rx_queue_index; }
static __always_inline int packets_in(void *ctx) { return ++((struct totals *)ctx)->packets; }
static __always_inline int first_word(void *any) { return *(__u32 *)any; }
static __always_inline int byte_before(__u8 *at, __u8 *stop) { return at + 1 > stop ? -1 : *at; }

static __always_inline int first_port(void *table)
{
	__u32 key = 0, *port = bpf_map_lookup_elem(table, &key);

	return port ? *port : -1;
}

static __always_inline int room_in(char *start, char *end) { return start < end ? end - start : 0; }

static int twice(int n) { return 2 * n; }
static int negated(int n) { return -n; }
typedef int step_t(int);
static __always_inline int apply(step_t *step, int n) { return step(step(n) + 1); }

static __always_inline void copy(void *to, const void *from, int size) { __builtin_memcpy(to, from, size); }

SEC("xdp") int travel(struct xdp_md *ctx)
{
	struct scratch scratch = {};
	struct policy policy = { 2, &scratch.own };
	struct journey journey = { ctx, .policy = &policy, .table = &ports, .tally = &scratch.own, .scratch = &scratch };
	char text[8];

	if (find_ip(&journey) || age(&journey) < 0 || judge(&journey) != XDP_PASS)
		return XDP_DROP;
	copy(text, &journey.ip->saddr, 4);
	copy(text, &journey.ip->saddr, 8);
	return port_of(&journey, queue_of(ctx)) + tally_up(&journey) + packets_in(&scratch.own) + first_port(&ports) +
	       byte_before(journey.first, journey.last) + refresh(ctx, &journey.first, &journey.last) +
	       first_word(&scratch) + first_word(&policy) + first_word(&scratch.own) + room_in(text, text + 8) + apply(twice, text[0]);
}

/* Nothing calls the rest. */
static int weight_of(struct link *link) { return link->weight + link->next->weight + link->next->next->weight; }
static void skip_one(struct link *link) { link->next = link->next->next; }
static int by_value(struct policy policy) { return policy.least_ttl + ++policy.totals->packets; }
static int add_to(__u32 *sum, const __u32 *term) { return *sum += *term, *term; }
static int opaque(void *thing) { return ++((struct totals *)thing)->packets; }
static int longest(const char **words) { return words[0][0] + words[1][1]; }
static struct link *second(struct link *link) { return link->next; }

struct bulky { char text[600]; struct totals *totals; };
static int count_bulky(struct bulky *bulky) { return bulky->totals->packets; }

/* Builds a path from its last part to its first. `cursor` points into `buffer`. */
static int put_before(char *buffer, char **cursor, const char *part, __u32 length)
{
	__u64 at = *cursor - buffer;

	if (length > 15 || at > 64 || at < length + 1)
		return -1;
	at = (at - length - 1) & 63;
	buffer[at] = '/';
	bpf_probe_read_kernel(buffer + at + 1, length, part);
	*cursor = buffer + at;
	return 0;
}
