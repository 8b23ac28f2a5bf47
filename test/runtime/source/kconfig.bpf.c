#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

extern unsigned int LINUX_KERNEL_VERSION __kconfig;
extern unsigned int CONFIG_HZ __kconfig;
extern char CONFIG_NO_SUCH_NAME[8] __kconfig __weak;
extern _Bool CONFIG_NO_SUCH_SWITCH __kconfig __weak;

static int scale(int n) { return n * CONFIG_HZ; }

SEC("tc") int version(struct __sk_buff *skb) { return LINUX_KERNEL_VERSION; }
SEC("tc") int ticks(struct __sk_buff *skb) { return scale(1); }
SEC("tc") int initial(struct __sk_buff *skb) { return CONFIG_NO_SUCH_NAME[0]; }

// The verifier takes it only if it knows that the switch is off.
SEC("tc") int guarded(struct __sk_buff *skb) { return CONFIG_NO_SUCH_SWITCH ? *(int *)(long)skb->data : 2; }
