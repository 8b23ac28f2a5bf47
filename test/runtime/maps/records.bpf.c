#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

struct large { __u16 kind; __u16 words[4]; __u32 last; };
struct body { __u16 length; __u16 words[]; };
struct nested { __u16 kind; struct { __u16 flags; struct body body; } inner; };
struct named { __u16 kind; struct { __u16 length; char path[64]; } file; };
struct either { __u16 kind; union { struct { char text[0]; }; struct { __u16 words[0]; }; }; };

/* As users of cilium/ebpf declare it: the value names the type of the records. */
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 4096);
	__type(value, struct large);
} ring SEC(".maps");

/* Sends as many of these bytes as the mark says. */
__u8 record[16];

SEC("tc") int send(struct __sk_buff *skb)
{
	__u64 size = skb->mark;

	return size > sizeof(record) ? -1 : bpf_ringbuf_output(&ring, record, size, 0);
}
