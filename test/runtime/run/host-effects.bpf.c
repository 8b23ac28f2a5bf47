#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

SEC("tc") int mirror(struct __sk_buff *skb) { return bpf_clone_redirect(skb, skb->mark, skb->priority); }

SEC("lwt_xmit") int mirror_routed(struct __sk_buff *skb) { return bpf_clone_redirect(skb, 1, 0); }

struct argument { int value; };

SEC("syscall") int close_any(struct argument *fd) { return bpf_sys_close(fd->value); }

SEC("syscall") int command(struct argument *number)
{
	union bpf_attr attr = {};

	return bpf_sys_bpf(number->value, &attr, sizeof(attr));
}

SEC("syscall") int open_and_close(void *ctx)
{
	union bpf_attr attr = { .map_type = BPF_MAP_TYPE_ARRAY, .key_size = 4, .value_size = 4, .max_entries = 1 };
	int fd = bpf_sys_bpf(BPF_MAP_CREATE, &attr, sizeof(attr));

	return fd < 0 ? fd : bpf_sys_close(fd);
}

/* SIGTERM, to the process that runs it. */
SEC("syscall") int terminate(void *ctx) { return bpf_send_signal(15); }
