/* Functions of programs that the kernel cannot test-run. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>
#include <bpf/bpf_core_read.h>

char LICENSE[] SEC("license") = "GPL";

struct task_struct { int pid; struct task_struct *real_parent; int in_no_kernel; } __attribute__((preserve_access_index));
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

struct {
	__uint(type, BPF_MAP_TYPE_TASK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, int);
} visits SEC(".maps");

int steps[] = { 1, 10 };

/* Only its callers show the verifier that `step` is in range. */
static int visit(struct task_struct *task, __u32 step)
{
	int *count = bpf_task_storage_get(&visits, task, 0, BPF_LOCAL_STORAGE_GET_F_CREATE);

	return count ? *count += steps[step] : -1;
}

struct list_head { struct list_head *next; };

static int page_offset(struct list_head *head) { return ((long)head << 58 >> 58) + (BPF_PROBE_READ(head, next) != 0); }

static int egress_of(struct xdp_md *frame) { return frame->egress_ifindex; }
static int length_of(struct xdp_md *frame) { return frame->data_end - frame->data; }

SEC("xdp/devmap") int leaving(struct xdp_md *frame) { return egress_of(frame); }
SEC("xdp/cpumap") int moved(struct xdp_md *frame) { return length_of(frame); }

static int bucket_of(struct sk_reuseport_md *socket) { return socket->hash % 4; }

SEC("sk_reuseport") int choose(struct sk_reuseport_md *socket) { return bucket_of(socket) & 1; }

static int stamp(struct task_struct *task) { return task->in_no_kernel += task->pid; }
static int parent_of(struct task_struct *task) { return task->real_parent->pid; }

SEC("struct_ops/pick") int BPF_PROG(pick, struct task_struct *task) { return parent_of(task) + visit(task, 0) + stamp(task); }
SEC(".struct_ops") struct made_up_ops table = { .pick = (void *)pick };
