// Each program but classic() needs something that no kernel has.
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

extern int no_such_kfunc(int n) __ksym;
extern const void no_such_symbol __ksym;
extern int CONFIG_NO_SUCH_OPTION __kconfig;
int defined_elsewhere(int n);

struct no_such_ops {
	int (*start)(void *);
};

int counter = 41;

SEC("tc") int calls_kfunc(struct __sk_buff *skb) { return no_such_kfunc(1); }
SEC("tc") int reads_symbol(struct __sk_buff *skb) { return (long)&no_such_symbol; }
SEC("tc") int reads_option(struct __sk_buff *skb) { return CONFIG_NO_SUCH_OPTION; }
SEC("tc") int calls_declared(struct __sk_buff *skb) { return defined_elsewhere(1); }
SEC("struct_ops.s/start") int start(void *ctx) { return 0; }
SEC("tc") int classic(struct __sk_buff *skb) { return ++counter; }

SEC(".struct_ops") struct no_such_ops operations = { start };

// As libbpf 1.4's __ulong() gives a number.
struct {
	__uint(type, BPF_MAP_TYPE_BLOOM_FILTER);
	__uint(max_entries, 8);
	__type(value, __u32);
	enum { THREE_HASHES = 3 } map_extra;
} seen SEC(".maps");
