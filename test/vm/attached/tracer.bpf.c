/* Reports one process's opens and writes through each kind of tracer. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>
/* The registers by the kernel's own names, as in vmlinux.h, which BPF_KSYSCALL needs. */
#ifdef __TARGET_ARCH_x86
#define __VMLINUX_H__
struct pt_regs { unsigned long di, si, dx, cx, r8, r9, r10, ax, sp; } __attribute__((preserve_access_index));
#else
#include <linux/ptrace.h>
#endif
#include <bpf/bpf_tracing.h>
#include <bpf/bpf_core_read.h>

char LICENSE[] SEC("license") = "GPL";

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct qstr { const unsigned char *name; };
struct dentry { struct qstr d_name; };
struct path { struct dentry *dentry; };
struct inode { unsigned short i_mode; unsigned long i_ino; };
struct file { struct path f_path; struct inode *f_inode; };
struct trace_event_raw_sys_enter { long id; unsigned long args[6]; };
#pragma clang attribute pop

struct event {
	char probe[16], comm[16], text[16], name[16];
	__u64 inode, number;
};

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 4096);
} events SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 16);
	__type(key, __u64);
	__type(value, __u64);
} totals SEC(".maps");

__u32 traced;

static __noinline int report(struct event *event)
{
	__u64 zero = 0, *total;

	if (bpf_get_current_pid_tgid() >> 32 != traced)
		return 0;
	bpf_get_current_comm(event->comm, sizeof(event->comm));
	bpf_ringbuf_output(&events, event, sizeof(*event), 0);
	bpf_map_update_elem(&totals, &event->inode, &zero, BPF_NOEXIST);
	total = bpf_map_lookup_elem(&totals, &event->inode);
	if (total)
		*total += event->number;
	return 0;
}

SEC("tracepoint/syscalls/sys_enter_openat") int on_open(struct trace_event_raw_sys_enter *ctx)
{
	struct event event = { "tracepoint", .number = ctx->args[3] };

	bpf_probe_read_user_str(event.name, sizeof(event.name), (void *)ctx->args[1]);
	return report(&event);
}

SEC("ksyscall/pwrite64") int BPF_KSYSCALL(on_pwrite, int fd, const char *text, __u64 count, __u64 position)
{
	struct event event = { "ksyscall", .number = position };

	bpf_probe_read_user_str(event.text, sizeof(event.text), text);
	return report(&event);
}

SEC("kprobe/vfs_write") int BPF_KPROBE(on_write, struct file *file, const char *text, __u64 count)
{
	struct event event = { "kprobe", .inode = BPF_CORE_READ(file, f_inode, i_ino), .number = count };

	bpf_probe_read_user_str(event.text, sizeof(event.text), text);
	bpf_probe_read_kernel_str(event.name, sizeof(event.name), BPF_CORE_READ(file, f_path.dentry, d_name.name));
	return report(&event);
}

SEC("kretprobe/vfs_write") int BPF_KRETPROBE(after_write, long written)
{
	struct event event = { "kretprobe", .number = written };

	return report(&event);
}

SEC("fentry/vfs_write") int BPF_PROG(enter_write, struct file *file, const char *text, __u64 count)
{
	struct event event = { "fentry", .inode = file->f_inode->i_ino, .number = file->f_inode->i_mode };

	bpf_probe_read_user_str(event.text, sizeof(event.text), text);
	bpf_probe_read_kernel_str(event.name, sizeof(event.name), file->f_path.dentry->d_name.name);
	return report(&event);
}

SEC("fexit/vfs_write")
int BPF_PROG(leave_write, struct file *file, const char *text, __u64 count, void *position, long written)
{
	struct event event = { "fexit", .inode = file->f_inode->i_ino, .number = written };

	return report(&event);
}
