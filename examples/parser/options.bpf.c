/* Finds the maximum segment size among a TCP header's options. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

enum { OPTION_END, OPTION_NOP, OPTION_MSS };

#define MOST_OPTIONS 12

/* Gives 0 and sets *mss, or -1 if there is no such option, or -2 if the options are malformed. */
static __always_inline int find_mss(void *data, void *data_end, __u16 *mss)
{
	__u8 *option = data;

	for (int i = 0; i < MOST_OPTIONS; i++) {
		if ((void *)(option + 1) > data_end || option[0] == OPTION_END)
			return -1;
		if (option[0] == OPTION_NOP) {
			option++;
			continue;
		}
		if ((void *)(option + 2) > data_end || option[1] < 2)
			return -2;
		if (option[0] == OPTION_MSS) {
			if (option[1] != 4 || (void *)(option + 4) > data_end)
				return -2;
			*mss = option[2] << 8 | option[3];
			return 0;
		}
		option += option[1];
	}
	return -1;
}

/* Drops SYNs that ask for tiny segments. It takes the IP header to have no options. */
SEC("xdp") int guard(struct xdp_md *ctx)
{
	__u16 mss;

	if (find_mss((void *)(long)ctx->data + 54, (void *)(long)ctx->data_end, &mss))
		return XDP_PASS;
	return mss < 536 ? XDP_DROP : XDP_PASS;
}
