/* Lets only root open the protected files for writing. */
#include <linux/bpf.h>
#include <linux/errno.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

char LICENSE[] SEC("license") = "GPL";

#define FMODE_WRITE 2

/* A real project takes these from vmlinux.h. */
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct super_block { __u32 s_dev; };
struct inode { unsigned long i_ino; struct super_block *i_sb; };
struct file { unsigned int f_mode; struct inode *f_inode; };
struct cred { struct { __u32 val; } euid; };
struct task_struct { const struct cred *cred; };
#pragma clang attribute pop

struct file_id {
	__u64 device, inode;
};

/* The protected files, each with the number of opens that were denied. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1024);
	__type(key, struct file_id);
	__type(value, __u32);
} protected SEC(".maps");

SEC("lsm/file_open") int BPF_PROG(guard_open, struct file *file, int earlier)
{
	struct file_id id = { file->f_inode->i_sb->s_dev, file->f_inode->i_ino };
	__u32 *denied;

	if (earlier)
		return earlier;
	if (!(file->f_mode & FMODE_WRITE) || bpf_get_current_task_btf()->cred->euid.val == 0)
		return 0;
	denied = bpf_map_lookup_elem(&protected, &id);
	if (!denied)
		return 0;
	__sync_fetch_and_add(denied, 1);
	return -EPERM;
}
