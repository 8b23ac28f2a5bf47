// The baseline in C: libbpf run|run-with-context|load OBJECT PROGRAM COUNT prints the nanoseconds of wall and CPU
// time for one.
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static char image[1 << 22];
static size_t image_size;
static int program_fd;
static unsigned char packet[64], result[4096];
static struct __sk_buff skb, *context;

static void check(int ok, const char *what)
{
	if (ok)
		return;
	perror(what);
	exit(1);
}

static struct bpf_object *load(void)
{
	struct bpf_object *object = bpf_object__open_mem(image, image_size, NULL);

	check(object && !bpf_object__load(object), "load");
	return object;
}

static void load_and_close(void)
{
	bpf_object__close(load());
}

static void run(void)
{
	LIBBPF_OPTS(bpf_test_run_opts, options, .data_in = packet, .data_size_in = sizeof(packet), .data_out = result,
		    .data_size_out = sizeof(result), .ctx_out = context,
		    .ctx_size_out = context ? sizeof(*context) : 0, .repeat = 1);

	check(!bpf_prog_test_run_opts(program_fd, &options) && options.retval == 2, "run");
}

static double now(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return time.tv_sec * 1e9 + time.tv_nsec;
}

int main(int argc, char **argv)
{
	check(argc == 5, "arguments");
	FILE *file = fopen(argv[2], "rb");
	int count = atoi(argv[4]);
	void (*work)(void) = strcmp(argv[1], "load") ? run : load_and_close;

	if (!strcmp(argv[1], "run-with-context"))
		context = &skb;
	check(file != NULL, argv[2]);
	image_size = fread(image, 1, sizeof(image), file);
	program_fd = bpf_program__fd(bpf_object__find_program_by_name(load(), argv[3]));
	for (int i = 0; i < count / 10; i++)
		work();

	double wall = now(CLOCK_MONOTONIC), cpu = now(CLOCK_PROCESS_CPUTIME_ID);
	for (int i = 0; i < count; i++)
		work();
	printf("{ \"wall\": %f, \"cpu\": %f }\n", (now(CLOCK_MONOTONIC) - wall) / count,
	       (now(CLOCK_PROCESS_CPUTIME_ID) - cpu) / count);
	return 0;
}
