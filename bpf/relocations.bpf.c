/* Each kind of CO-RE relocation, on types that are declared unlike the kernel's. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_core_read.h>

char LICENSE[] SEC("license") = "GPL";

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
typedef struct { int counter; } atomic_t;
typedef struct { unsigned int val; } kuid_t;
struct list_head { struct list_head *next, *prev; };
struct qstr { const unsigned char *name; unsigned int len; };
struct dentry { struct qstr d_name; struct dentry *d_parent; };
struct cred { kuid_t uid; };
struct task_struct { char comm[16]; int tgid; struct list_head tasks; const struct cred *cred; long absent; };
struct task_struct___old { long state; };
struct task_struct___new { unsigned int __state; };
struct sk_buff { __u8 pkt_type : 3; __u32 mark; };
struct sock_common { unsigned short skc_num; };
struct sock { struct sock_common __sk_common; };
struct callback_head { struct callback_head *next; void (*func)(struct callback_head *); };
struct hlist_head { struct hlist_node *first; };
struct hlist_head___unlike { struct list_head *first; };
union ktime_or_nothing { int x; };
#pragma clang attribute pop

enum pid_type { PIDTYPE_SID = 100, PIDTYPE_ABSENT };
enum perf_callchain_context { PERF_CONTEXT_USER };
typedef void (*rcu_callback_t)(struct callback_head *);

__u64 found[32];

SEC("raw_tp") int relocate(void *ctx)
{
	struct task_struct *task = (void *)bpf_get_current_task();
	struct sk_buff *skb = 0;
	volatile __u64 *next = found;

	*next++ = BPF_CORE_READ(task, tgid);
	*next++ = BPF_CORE_READ(task, cred, uid.val);
	*next++ = bpf_core_field_offset(struct task_struct, comm[3]);
	*next++ = bpf_core_field_offset(struct task_struct, tasks.prev);
	*next++ = bpf_core_field_offset(struct dentry, d_name.len);
	*next++ = bpf_core_field_offset(struct sock, __sk_common.skc_num);
	*next++ = bpf_core_field_offset(struct sk_buff, mark);
	*next++ = bpf_core_field_size(task->tasks);
	*next++ = bpf_core_field_size(task->cred);
	*next++ = bpf_core_field_exists(task->absent);
	*next++ = bpf_core_field_exists(struct task_struct___old, state);
	*next++ = bpf_core_field_exists(struct task_struct___new, __state);
	*next++ = __builtin_preserve_field_info(skb->pkt_type, BPF_FIELD_BYTE_OFFSET);
	*next++ = __builtin_preserve_field_info(skb->pkt_type, BPF_FIELD_LSHIFT_U64);
	*next++ = __builtin_preserve_field_info(skb->pkt_type, BPF_FIELD_RSHIFT_U64);
	*next++ = __builtin_preserve_field_info(task->tgid, BPF_FIELD_SIGNED);
	*next++ = bpf_core_type_size(struct task_struct);
	*next++ = bpf_core_type_size(atomic_t);
	*next++ = bpf_core_type_exists(rcu_callback_t);
	*next++ = bpf_core_type_id_local(struct cred);
	*next++ = bpf_core_enum_value(enum pid_type, PIDTYPE_SID);
	*next++ = bpf_core_enum_value_exists(enum pid_type, PIDTYPE_ABSENT);
	*next++ = bpf_core_enum_value(enum perf_callchain_context, PERF_CONTEXT_USER);
#if __clang_major__ >= 15
	*next++ = bpf_core_type_matches(struct callback_head);
	*next++ = bpf_core_type_matches(struct hlist_head);
	*next++ = bpf_core_type_matches(struct hlist_head___unlike);
#endif
#ifdef MISSING_TYPE
	*next++ = bpf_core_type_exists(union ktime_or_nothing);
#endif
#ifdef KERNEL_ID
	found[31] = bpf_core_type_id_kernel(struct task_struct);
#endif
	return 0;
}
