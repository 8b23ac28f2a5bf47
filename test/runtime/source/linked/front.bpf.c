#include "shared.h"

char LICENSE[] SEC("license") = "GPL";

static volatile int total = 1;
int asked;

int grade(int mark);

// back.bpf.c replaces it.
__weak int bonus(int mark) { return asked += mark; }

static int own(int n) { return n + 1; }
static void stamp(char *unused, long size) {}

SEC("tc") int judge(struct __sk_buff *skb) { return clamp(grade(skb->mark)) + total; }
SEC("tc") int reward(struct __sk_buff *skb) { return bonus(own(skb->mark)); }
SEC("tc") int cast_in_front(struct __sk_buff *skb) { return bpf_cast_to_kern_ctx(skb) != 0; }
