/* Attaches tracer.o for real, opens and writes a file, and prints what the programs reported, as JSON. For a guest only. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

#define MUST(condition) ((condition) ? (void)0 : (perror(#condition), exit(1)))

static int print_event(void *count, void *data, size_t size)
{
	printf("%s\"", (*(int *)count)++ ? "," : "");
	for (size_t i = 0; i < size; i++)
		printf("%02x", ((unsigned char *)data)[i]);
	printf("\"");
	return 0;
}

int main(int argc, char **argv)
{
	char name[] = "notes.txt", text[] = "hello", boot[64] = "";
	__u32 zero = 0, pid = getpid();
	struct bpf_program *program;
	struct stat status;
	int count = 0;

	/* The argument is the host's boot id, which no guest shares. */
	FILE *file = fopen("/proc/sys/kernel/random/boot_id", "r");
	MUST(argc == 2 && file && fscanf(file, "%63s", boot) == 1 && strlen(argv[1]) == strlen(boot) && strcmp(boot, argv[1]));

	struct bpf_object *object = bpf_object__open("tracer.o");
	MUST(object && !bpf_object__load(object));
	bpf_object__for_each_program(program, object) MUST(bpf_program__attach(program));
	int switches = bpf_object__find_map_fd_by_name(object, ".bss");
	int totals = bpf_object__find_map_fd_by_name(object, "totals");
	struct ring_buffer *events = ring_buffer__new(bpf_object__find_map_fd_by_name(object, "events"), print_event, &count, NULL);
	MUST(events && !chdir("/dev/shm"));

	umask(0);
	MUST(!bpf_map_update_elem(switches, &zero, &pid, 0));
	int fd = openat(AT_FDCWD, name, O_WRONLY | O_CREAT, 0640);
	MUST(fd >= 0 && pwrite(fd, text, 5, 1000) == 5);
	MUST(!bpf_map_update_elem(switches, &zero, &zero, 0) && !fstat(fd, &status));

	printf("{\"pid\":%u,\"inode\":%lu,\"events\":[", pid, status.st_ino);
	MUST(ring_buffer__consume(events) >= 0);
	printf("],\"totals\":{");
	count = 0;
	for (__u64 key, total, *last = NULL; !bpf_map_get_next_key(totals, last, &key); last = &key) {
		MUST(!bpf_map_lookup_elem(totals, &key, &total));
		printf("%s\"%llu\":%llu", count++ ? "," : "", key, total);
	}
	printf("}}\n");
	return 0;
}
