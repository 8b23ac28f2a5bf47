/* Functions of programs that the kernel cannot test-run. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>
#include <bpf/bpf_core_read.h>

char LICENSE[] SEC("license") = "GPL";

struct task_struct { int pid; struct task_struct *real_parent; } __attribute__((preserve_access_index));
struct bpf_iter__task { void *meta; struct task_struct *task; } __attribute__((preserve_access_index));
struct made_up_ops { int (*pick)(struct task_struct *task); };
struct visit { struct task_struct *task; int *total; };

static int is_get(struct sk_msg_md *message)
{
	char *first = message->data;

	return message->local_port == 80 && (void *)(first + 1) <= message->data_end && *first == 'G';
}

SEC("sk_msg") int police(struct sk_msg_md *message) { return is_get(message); }

static int grow(struct __sk_buff *skb) { return bpf_skb_change_tail(skb, skb->len + 4, 0) ?: skb->len; }
static int port_of(struct __sk_buff *skb) { return skb->local_port; }

SEC("sk_skb") int parse(struct __sk_buff *skb) { return grow(skb) + port_of(skb); }

static int add_parent(struct visit *visit) { return *visit->total += visit->task->real_parent->pid; }
static int read_parent(struct task_struct *task) { return BPF_CORE_READ(task, real_parent, pid); }

SEC("iter/task") int each(struct bpf_iter__task *ctx)
{
	int total = 0;

	return ctx->task && add_parent(&(struct visit){ ctx->task, &total }) == read_parent(ctx->task);
}

static int parent_of(struct task_struct *task) { return task->real_parent->pid; }

SEC("struct_ops/pick") int BPF_PROG(pick, struct task_struct *task) { return parent_of(task); }
SEC(".struct_ops") struct made_up_ops table = { .pick = (void *)pick };
