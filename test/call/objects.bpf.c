/* Functions that stay whole in an object, and that nothing calls, so that only their names and bodies tell what they take. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

#define WHOLE __attribute__((weak, visibility("hidden"), noinline))

struct span { __u8 *pos, *end; };
struct count { __u32 seen; } kept;
struct holder { struct count *count; };

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} numbers SEC(".maps");

WHOLE int length_of(void *ctx) { return ((struct __sk_buff *)ctx)->len; }
WHOLE int first_byte(__u8 *data, __u8 *data_end) { return data + 1 > data_end ? -1 : *data; }
WHOLE int next_byte(struct span *span) { return span->pos + 1 > span->end ? -1 : *span->pos++; }
WHOLE int count_up(struct holder *holder) { return ++holder->count->seen; }
WHOLE void fill(__u8 *bytes) { bytes[0] = bytes[1] = 0; }
WHOLE int unchecked(__u8 *data, __u8 *data_end) { return data[9]; }
WHOLE long pull(void *frame) { return bpf_skb_pull_data(frame, 0); }
WHOLE long release(struct bpf_sock *socket) { return bpf_sk_release(socket); }

WHOLE int number_in(void *table)
{
	__u32 key = 0, *number = bpf_map_lookup_elem(table, &key);

	return number ? *number : -1;
}

SEC("tc") int idle(struct __sk_buff *skb) { return 0; }
