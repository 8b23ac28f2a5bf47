/* The library that the firewall's daemon uses in production. Each call gives a negative errno on failure. */
#include <arpa/inet.h>
#include <bpf/bpf.h>
#include <errno.h>
#include "firewall.h"

static int parse(const char *network, unsigned length, struct prefix *prefix)
{
	prefix->length = length;
	return length <= 32 && inet_pton(AF_INET, network, &prefix->address) == 1 ? 0 : -EINVAL;
}

int firewall_block(int map, const char *network, unsigned length, unsigned id)
{
	struct prefix prefix;
	struct rule rule = { .id = id };

	return parse(network, length, &prefix) ?: bpf_map_update_elem(map, &prefix, &rule, BPF_ANY);
}

/* How many packets the rule that covers this address has dropped. */
int firewall_hits(int map, const char *address)
{
	struct prefix prefix;
	struct rule rule;

	return parse(address, 32, &prefix) ?: bpf_map_lookup_elem(map, &prefix, &rule) ?: (int)rule.hits;
}
