#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

char LICENSE[] SEC("license") = "GPL";

struct task_struct;

struct {
	__uint(type, BPF_MAP_TYPE_TASK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, __u32);
} wakeups SEC(".maps");

static int weight(void) { return 1; }

static __always_inline int count(struct task_struct *task)
{
	__u32 *total = bpf_task_storage_get(&wakeups, task, 0, BPF_LOCAL_STORAGE_GET_F_CREATE);

	if (total)
		*total += 100 + weight();
	return 0;
}

SEC("tp_btf/sched_wakeup") int BPF_PROG(woken, struct task_struct *task) { return count(task); }
SEC("tp_btf/sched_wakeup") int BPF_PROG(waking, struct task_struct *task) { return count(bpf_get_current_task_btf()); }
SEC("tc") int nothing(struct __sk_buff *skb) { return 0; }
