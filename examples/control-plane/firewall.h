/* What the program and its control plane share. */
#include <linux/types.h>

struct prefix { __u32 length; __be32 address; };
struct rule { __u32 id; __u32 hits; };
