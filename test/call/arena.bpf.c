/* A list in an arena. It needs clang 18. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

#define __arena __attribute__((address_space(1)))

struct node { struct node __arena *next; int weight; };

#define __arg_arena __attribute__((btf_decl_tag("arg:arena")))

__weak int take_weight(struct node __arena *node __arg_arena) { return node->weight--; }
__noinline int take_twice(struct node __arena *node __arg_arena) { return take_weight(node) + take_weight(node); }

static __always_inline int push_weight(struct node __arena *node)
{
	return node->next ? node->next->weight += node->weight : -1;
}
