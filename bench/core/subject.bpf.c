/* One program, two maps and a global. SECTION and CONTEXT choose its type, and CORE adds a relocation. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_core_read.h>

char LICENSE[] SEC("license") = "GPL";

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} packets SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 64);
	__type(key, __u32);
	__type(value, __u32);
} blocked SEC(".maps");

__u32 last_length;

struct task_struct { int tgid; } __attribute__((preserve_access_index));

static int judge(__u32 length)
{
	return bpf_map_lookup_elem(&blocked, &length) ? 1 : 2;
}

SEC(SECTION) int subject(struct CONTEXT *ctx)
{
	__u32 zero = 0, length = ctx->data_end - ctx->data;
	__u64 *count = bpf_map_lookup_elem(&packets, &zero);

	if (count)
		*count += 1;
	last_length = length;
#ifdef CORE
	last_length = bpf_core_field_offset(struct task_struct, tgid);
#endif
	return judge(length);
}
