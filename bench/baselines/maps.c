// Writes and reads a map through libbpf's batch calls, and prints the CPU nanoseconds of each.
//
//   maps hash|array word|struct ENTRIES
#include <bpf/bpf.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static double now(void)
{
	struct timespec time;
	clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
	return time.tv_sec * 1e9 + time.tv_nsec;
}

static void need(int condition, const char *what)
{
	if (condition)
		return;
	perror(what);
	exit(1);
}

int main(int argc, char **argv)
{
	need(argc == 4, "arguments");
	enum bpf_map_type type = strcmp(argv[1], "hash") ? BPF_MAP_TYPE_ARRAY : BPF_MAP_TYPE_HASH;
	// The sizes of bench/maps.bpf.c, in words.
	int structs = !strcmp(argv[2], "struct");
	__u32 key_words = structs && type == BPF_MAP_TYPE_HASH ? 3 : 1, value_words = structs ? 4 : 1;
	__u32 entries = atoi(argv[3]);
	__u32 *keys = calloc(entries, 4 * key_words), *values = calloc(entries, 4 * value_words);
	double writing, reading;

	for (__u32 i = 0; i < entries; i++)
		keys[i * key_words] = values[i * value_words] = i;
	// The first round is a warm-up.
	for (int round = 0; round < 2; round++) {
		int fd = bpf_map_create(type, NULL, 4 * key_words, 4 * value_words, entries, NULL);
		__u32 count = entries, token[3];
		need(fd >= 0, "create");
		double start = now();
		need(!bpf_map_update_batch(fd, keys, values, &count, NULL), "write");
		double middle = now();
		int error = bpf_map_lookup_batch(fd, NULL, token, keys, values, &count, NULL);
		reading = now() - middle;
		writing = middle - start;
		need((!error || error == -ENOENT) && count == entries, "read");
		close(fd);
	}
	printf("{\"write\":%.0f,\"read\":%.0f}\n", writing, reading);
}
