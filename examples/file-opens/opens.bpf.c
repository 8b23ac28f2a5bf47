/* Reports each file that a process opens, or fails to. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_core_read.h>

char LICENSE[] SEC("license") = "GPL";

/* A real project takes these from vmlinux.h. */
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct trace_event_raw_sys_enter { unsigned long args[6]; };
struct trace_event_raw_sys_exit { long ret; };
struct task_struct { int tgid; struct task_struct *real_parent; };
#pragma clang attribute pop

struct open_event {
	__u32 pid, parent, uid;
	int result;
	char comm[16], path[64];
};

/* Each thread's path, from the start of its call to the end. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1024);
	__type(key, __u64);
	__type(value, __u64);
} pending SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 16);
} events SEC(".maps");

const volatile int failures_only;

SEC("tracepoint/syscalls/sys_enter_openat") int on_enter(struct trace_event_raw_sys_enter *ctx)
{
	__u64 thread = bpf_get_current_pid_tgid(), path = ctx->args[1];

	bpf_map_update_elem(&pending, &thread, &path, BPF_ANY);
	return 0;
}

SEC("tracepoint/syscalls/sys_exit_openat") int on_exit(struct trace_event_raw_sys_exit *ctx)
{
	struct task_struct *task = (void *)bpf_get_current_task();
	__u64 thread = bpf_get_current_pid_tgid(), *path = bpf_map_lookup_elem(&pending, &thread);

	if (!path)
		return 0;
	if (!failures_only || ctx->ret < 0) {
		struct open_event event = {
			.pid = thread >> 32,
			.parent = BPF_CORE_READ(task, real_parent, tgid),
			.uid = bpf_get_current_uid_gid(),
			.result = ctx->ret,
		};

		bpf_get_current_comm(event.comm, sizeof(event.comm));
		bpf_probe_read_user_str(event.path, sizeof(event.path), (void *)*path);
		bpf_ringbuf_output(&events, &event, sizeof(event), 0);
	}
	bpf_map_delete_elem(&pending, &thread);
	return 0;
}
