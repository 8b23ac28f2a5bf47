// Each program but `plain` needs something that no kernel has.
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

#define MAP(name, kind) struct { __uint(type, kind); __uint(max_entries, 1); __type(key, __u32); __type(value, __u32); } name SEC(".maps")

MAP(future, 250);
MAP(later, 251);
MAP(counts, BPF_MAP_TYPE_ARRAY);

#ifdef KFUNC
extern int absent_kfunc(void) __ksym;
SEC("tc") int calls_kfunc(struct __sk_buff *skb) { return absent_kfunc(); }
#endif

static int is_known(__u32 key) { return bpf_map_lookup_elem(&future, &key) || bpf_map_lookup_elem(&later, &key); }
static int twice(int n) { return 2 * n; }

SEC("tc") int first(struct __sk_buff *skb) { return is_known(skb->mark); }
SEC("tc") int second(struct __sk_buff *skb) { return !is_known(0); }
SEC("tc") int plain(struct __sk_buff *skb) { return twice(skb->mark); }
