/* Programs that a stand-in's verifier accepts, and their own does not. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

__u64 seen;

SEC("fentry/vfs_write") int reads_past_arguments(__u64 *ctx)
{
	seen = ctx[7];
	return 0;
}

SEC("lsm/file_open") int reads_past_struct(char **ctx)
{
	return ctx[0][9000] ? -1 : 0;
}
