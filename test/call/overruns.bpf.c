/* Functions that write outside of what they are given, and some that only seem to. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

struct pair { __u32 left, right; };
struct holder { struct pair *pair; __u8 *bytes; };
struct message { __u32 length; __u8 body[]; };
struct tape { char cells[4]; __u8 from[2], to[2]; };

static void put(__u8 *bytes, __s16 at, __u8 byte) { bytes[at < -8 ? -8 : at] = byte; }
static void put_text(char *text, __u8 at) { text[at] = 'x'; }
static void end_text(char *text, __u8 at) { text[at] = 0; }
static void put_pair(struct pair *pairs, __u8 at) { pairs[at].right = 0; }
static void put_word(__u32 *word) { *(__u64 *)word = 0; }
static void put_inside(struct holder *holder, __u8 at) { holder->bytes[at] = 0; }
static void put_body(struct message *message, __u8 at) { message->body[at] = 1; }
static void put_next(struct holder *first, struct holder *second) { second[1].pair = 0; first->pair = 0; }
static void put_beyond(struct holder *only) { only[1].bytes = only->bytes; }
static int peek(__u8 *bytes, __u8 at) { return bytes[at]; }

static void punch(struct tape *tape)
{
	tape->cells[2] = 7;
	tape->to[0]++;
}

static void swap(__u8 *a, __u8 *b)
{
	__u8 kept[8];

	__builtin_memcpy(kept, a, 8);
	__builtin_memcpy(a, b, 8);
	__builtin_memcpy(b, kept, 8);
}

static void move(__u8 *bytes, __u8 to, __u8 from) { bytes[to] = bytes[from]; }
static void set_bit(__u8 *bits, __u8 n) { bits[n / 8] |= 1 << n % 8; }
static void clear_bit(__u8 *bits, __u8 n) { bits[n / 8] &= ~(1 << n % 8); }
static void flip_bit(__u8 *bits, __u8 n) { bits[n / 8] ^= 1 << n % 8; }

__u32 swaps;
struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, __u32); __type(value, __u32); } tally SEC(".maps");

static void counted_swap(__u8 *a, __u8 *b) { swaps++; swap(a, b); }
static int next_byte(void) { return 1; }
static void put_asked(__u8 *bytes) { *bytes = next_byte(); }
static void put_printed(__u8 *bytes) { bpf_printk("was %d", (*bytes)++); }

static void put_tallied(__u8 *bytes)
{
	__u32 key = 0, *count = bpf_map_lookup_elem(&tally, &key);

	if (count)
		*bytes = ++*count;
}
