/* Nodes in an arena. It needs clang 18. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

#define __arena __attribute__((address_space(1)))

struct node { struct node __arena *next; int weight; };

static __always_inline int add(struct node __arena *node, int extra) { return node ? node->weight += extra : -1; }
static __always_inline struct node __arena *after(struct node __arena *node) { return node->next; }
static __always_inline int push_weight(struct node __arena *node) { return add(after(node), node->weight); }
