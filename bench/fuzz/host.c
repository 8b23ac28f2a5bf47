/* Builds bugs.c for libFuzzer. The environment variable PARSER names the one to search. Its map lasts from input to input. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
#include <linux/types.h>

#define PARSER(name) int name(void *at, void *end)
#define UNSEEN __attribute__((noinline, no_sanitize("coverage")))

/* The kernel's hash map is not part of the search on our side either. A new flow takes the place of an old one. */
static struct flow { __u64 key; __u32 value, used; } flows[1024];

UNSEEN static struct flow *slot_of(__u64 *key) { return &flows[*key * 0x9e3779b97f4a7c15ULL >> 54]; }

UNSEEN static void *bpf_map_lookup_elem(void *map, __u64 *key)
{
	return slot_of(key)->used && slot_of(key)->key == *key ? &slot_of(key)->value : NULL;
}

UNSEEN static long bpf_map_update_elem(void *map, __u64 *key, __u32 *value, int flags)
{
	*slot_of(key) = (struct flow){ *key, *value, 1 };
	return 0;
}

#include "bugs.c"

UNSEEN int LLVMFuzzerTestOneInput(const char *data, size_t size)
{
	static int (*parser)(void *, void *);
	static char packet[2048];

	if (!parser)
		parser = dlsym(RTLD_DEFAULT, getenv("PARSER"));
	memcpy(packet, data, size);
	if (parser(packet, packet + size) == XDP_ABORTED)
		abort();
	return 0;
}
