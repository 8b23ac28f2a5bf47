// Sound programs that need something which no kernel has.
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

struct task_struct { int absent_field; } __attribute__((preserve_access_index));

static long (*const absent_helper)(void) = (void *)4000;

const volatile int wanted = 0;
int table[4];

static int read_field(void)
{
	struct task_struct *task = (void *)bpf_get_current_task();
	int value;

	bpf_probe_read_kernel(&value, sizeof(value), &task->absent_field);
	return value;
}

static int call_helper(void) { return absent_helper(); }
static int index_of(struct __sk_buff *skb) { return skb->mark; }

SEC("tc") int needs_field(struct __sk_buff *skb) { return read_field(); }
SEC("tc") int needs_helper(struct __sk_buff *skb) { return call_helper(); }
SEC("tc") int sound(struct __sk_buff *skb) { return index_of(skb); }

// The bug is there only if the loader asks for it.
SEC("tc") int overruns(struct __sk_buff *skb) { return wanted ? table[index_of(skb)] : index_of(skb); }
