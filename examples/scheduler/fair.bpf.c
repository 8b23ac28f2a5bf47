/*
 * A small sched_ext scheduler. A task that wakes up goes straight to an idle CPU if there is one. The others wait in one
 * queue, in the order of the CPU time that they have had, divided by their weight.
 */
#include <stdbool.h>
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

char LICENSE[] SEC("license") = "GPL";

/* A real scheduler takes these from vmlinux.h. */
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct sched_ext_entity {
	__u32 weight;
	__u64 slice;
};
struct task_struct {
	int pid;
	struct sched_ext_entity scx;
};
#pragma clang attribute pop

struct sched_ext_ops {
	int (*select_cpu)(struct task_struct *task, int previous, __u64 flags);
	void (*enqueue)(struct task_struct *task, __u64 flags);
	void (*dispatch)(int cpu, struct task_struct *previous);
	void (*running)(struct task_struct *task);
	void (*stopping)(struct task_struct *task, bool runnable);
	int (*init)(void);
	char name[128];
};

int scx_bpf_create_dsq(__u64 queue, int node) __ksym;
int scx_bpf_select_cpu_dfl(struct task_struct *task, int previous, __u64 flags, bool *is_idle) __ksym;
void scx_bpf_dsq_insert(struct task_struct *task, __u64 queue, __u64 slice, __u64 flags) __ksym;
void scx_bpf_dsq_insert_vtime(struct task_struct *task, __u64 queue, __u64 slice, __u64 vtime, __u64 flags) __ksym;
bool scx_bpf_dsq_move_to_local(__u64 queue) __ksym;

#define LOCAL_QUEUE 0x8000000000000002ULL
#define SHARED_QUEUE 0
#define SLICE 20000000ULL

struct account {
	__u64 vtime;
};

struct {
	__uint(type, BPF_MAP_TYPE_TASK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct account);
} accounts SEC(".maps");

/* The latest virtual time of any task that has run. */
__u64 now;

static struct account *account_of(struct task_struct *task)
{
	return bpf_task_storage_get(&accounts, task, 0, BPF_LOCAL_STORAGE_GET_F_CREATE);
}

SEC("struct_ops/select_cpu") int BPF_PROG(select_cpu, struct task_struct *task, int previous, __u64 flags)
{
	bool is_idle = false;
	int cpu = scx_bpf_select_cpu_dfl(task, previous, flags, &is_idle);

	if (is_idle)
		scx_bpf_dsq_insert(task, LOCAL_QUEUE, SLICE, 0);
	return cpu;
}

SEC("struct_ops/enqueue") void BPF_PROG(enqueue, struct task_struct *task, __u64 flags)
{
	struct account *account = account_of(task);
	__u64 vtime = now;

	if (account) {
		/* A task that slept for long gets one slice of credit, and no more. */
		if (account->vtime + SLICE < now)
			account->vtime = now - SLICE;
		vtime = account->vtime;
	}
	scx_bpf_dsq_insert_vtime(task, SHARED_QUEUE, SLICE, vtime, flags);
}

SEC("struct_ops/dispatch") void BPF_PROG(dispatch, int cpu, struct task_struct *previous)
{
	/* With nothing waiting, the task that ran goes on. */
	if (!scx_bpf_dsq_move_to_local(SHARED_QUEUE) && previous)
		previous->scx.slice = SLICE;
}

SEC("struct_ops/running") void BPF_PROG(running, struct task_struct *task)
{
	struct account *account = account_of(task);

	if (account && account->vtime > now)
		now = account->vtime;
}

SEC("struct_ops/stopping") void BPF_PROG(stopping, struct task_struct *task, bool runnable)
{
	struct account *account = account_of(task);

	if (account)
		account->vtime += (SLICE - task->scx.slice) * 100 / task->scx.weight;
}

SEC("struct_ops.s/init") int BPF_PROG(init)
{
	return scx_bpf_create_dsq(SHARED_QUEUE, -1);
}

SEC(".struct_ops.link") struct sched_ext_ops fair = {
	.select_cpu = (void *)select_cpu,
	.enqueue = (void *)enqueue,
	.dispatch = (void *)dispatch,
	.running = (void *)running,
	.stopping = (void *)stopping,
	.init = (void *)init,
	.name = "fair",
};
