/* Sends TCP connections to a service's address to its backend instead. */
#include <linux/bpf.h>
#include <linux/in.h>
#include <bpf/bpf_helpers.h>

struct endpoint {
	__be32 address;
	__be16 port, unused;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1024);
	__type(key, struct endpoint);
	__type(value, struct endpoint);
} backends SEC(".maps");

SEC("cgroup/connect4") int redirect(struct bpf_sock_addr *ctx)
{
	struct endpoint service = { ctx->user_ip4, ctx->user_port }, *backend;

	if (ctx->protocol != IPPROTO_TCP)
		return 1;
	backend = bpf_map_lookup_elem(&backends, &service);
	if (!backend)
		return 1;
	/* A service that has no backend fails at once. */
	if (!backend->address)
		return 0;
	ctx->user_ip4 = backend->address;
	ctx->user_port = backend->port;
	return 1;
}
