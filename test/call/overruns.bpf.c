/* Functions that write outside of what they are given, and some that only seem to. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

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
