#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

#ifdef NO_KFUNC
#define bpf_cast_to_kern_ctx(ctx) (ctx)
#else
extern void *bpf_cast_to_kern_ctx(void *ctx) __ksym;
#endif

static __always_inline int clamp(int n) { return n > 1000 ? 1000 : n; }
