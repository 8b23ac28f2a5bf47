/*
 * Process 1 of the guest. It decides nothing: it follows /plan, which plan.ts writes.
 *
 * The plan is a series of lists, and a list is its length and then its items, each ended by a NUL. A step is one
 * list, except that `run` takes the three lists after it.
 */
#include "relay.h"
#include <linux/reboot.h>
#include <linux/sockios.h>

static char *cursor;
static char **free_slots;

/* The result has a null after its last item, and a spare slot before its first. */
static char **next_list(void)
{
	char **list = ++free_slots;
	long count = parse_number(cursor);
	for (cursor += length(cursor) + 1; count--; cursor += length(cursor) + 1)
		*free_slots++ = cursor;
	*free_slots++ = 0;
	return list;
}

static long read_plan(void)
{
	long file = open_file("/plan", O_RDONLY);
	long size = sys(lseek, file, 0, 2);
	if (size < 0)
		return size;
	/* No item is shorter than a byte, and no list shorter than two. */
	long heap = (sys(brk, 0) + 15) & ~15L, end = heap + size * (sizeof(char *) + 1);
	if (sys(brk, end) < end)
		return -ENOMEM;
	free_slots = (char **)heap;
	cursor = (char *)end - size;
	sys(lseek, file, 0, 0);
	return transfer(__NR_read, file, cursor, size);
}

static long make_folders(char *path)
{
	for (char *at = path + 1; *at; at++) {
		if (*at != '/')
			continue;
		*at = 0;
		sys(mkdirat, AT_FDCWD, path, 0755);
		*at = '/';
	}
	long result = sys(mkdirat, AT_FDCWD, path, 0755);
	return result == -EEXIST ? 0 : result;
}

static long load_module(const char *path)
{
	long file = open_file(path, O_RDONLY);
	long result = file < 0 ? file : sys(finit_module, file, "", 0);
	sys(close, file);
	sys(unlinkat, AT_FDCWD, path, 0);
	return result == -EEXIST ? 0 : result;
}

/* The driver learns of its ports from the host, a moment after it has loaded. */
static long open_port(const char *path)
{
	long pause[] = { 0, 2000000 };
	for (int tries = 0; (port = open_file(path, O_RDWR)) < 0; tries++) {
		if (tries == 2500)
			return port;
		sys(nanosleep, pause);
	}
	send(BOOTED, 0);
	return 0;
}

/* A plain chroot would do for paths, but the kernel refuses user namespaces to a process inside one. */
static long switch_root(const char *path)
{
	long result = sys(chdir, path);
	if (result == 0)
		result = sys(mount, ".", "/", 0, MS_MOVE);
	return result < 0 ? result : sys(chroot, ".");
}

static long raise_loopback(void)
{
	/* <linux/if.h> would bring in the C library. */
	enum { INET = 2, DATAGRAM = 2, UP = 1 };
	struct {
		char name[16];
		short flags[12];
	} request = { "lo", { UP } };
	long socket = sys(socket, INET, DATAGRAM | O_CLOEXEC);
	return socket < 0 ? socket : sys(ioctl, socket, SIOCSIFFLAGS, &request);
}

/* Runs a program on the port. It is not meant to end, so the machine ends with it. */
static long serve(char **arguments)
{
	long log = open_file("/dev/kmsg", O_WRONLY);
	long child = sys(clone, SIGCHLD);
	if (child < 0)
		return child;
	if (child == 0) {
		char *environment[] = { 0 };
		sys(dup3, port, 0, 0);
		sys(dup3, port, 1, 0);
		sys(dup3, log, 2, 0);
		return sys(execve, arguments[0], arguments, environment);
	}
	int status = 0;
	while (sys(wait4, child, &status) == -EINTR)
		;
	char line[80];
	char *end = append(append_number(append(line, "<2>ebpftest: the agent ended with wait status "), status), "\n");
	sys(write, log, line, end - line);
	return sys(reboot, LINUX_REBOOT_MAGIC1, LINUX_REBOOT_MAGIC2, LINUX_REBOOT_CMD_RESTART);
}

static long perform(const char *name, char **with)
{
	if (equal(name, "module"))
		return load_module(with[0]);
	if (equal(name, "port"))
		return open_port(with[0]);
	if (equal(name, "mkdir"))
		return make_folders(with[0]);
	if (equal(name, "mount")) {
		make_folders(with[1]);
		return sys(mount, with[0], with[1], with[2], parse_number(with[3]), with[4]);
	}
	if (equal(name, "symlink"))
		return sys(symlinkat, with[0], AT_FDCWD, with[1]);
	if (equal(name, "own"))
		return sys(fchownat, AT_FDCWD, with[0], 0, 0);
	if (equal(name, "write"))
		return write_file(with[0], with[1]);
	if (equal(name, "root"))
		return switch_root(with[0]);
	if (equal(name, "open"))
		return open_file(with[0], O_RDONLY);
	if (equal(name, "chdir"))
		return sys(chdir, with[0]);
	if (equal(name, "loopback"))
		return raise_loopback();
	if (equal(name, "hostname"))
		return sys(sethostname, with[0], length(with[0]));
	if (equal(name, "umask"))
		return sys(umask, parse_number(with[0]));
	if (equal(name, "limit")) {
		long both[] = { parse_number(with[1]), parse_number(with[1]) };
		return sys(prlimit64, 0, parse_number(with[0]), both);
	}
	if (equal(name, "serve"))
		return serve(with);
	if (equal(name, "run")) {
		char **paths = next_list(), **arguments = next_list(), **environment = next_list();
		return run(with[0], parse_number(with[1]), paths, arguments, environment);
	}
	return -ENOSYS;
}

ENTRY;

void start(void)
{
	/* The streams are made later, and must not get the numbers 0 to 2, even where there is no console. */
	long log;
	while ((log = open_file("/dev/kmsg", O_WRONLY)) >= 0 && log < 3)
		;

	long result = read_plan(), index = 0;
	for (; result >= 0; index++) {
		char **step = next_list();
		bool optional = step[0][0] == '?';
		result = perform(step[0] + optional, step + 1);
		if (optional)
			result = 0;
		/* The host ends the machine, once it has read everything. */
		while (result == 0 && equal(step[0], "run"))
			sys(ppoll, 0);
	}

	char line[80];
	char *end = append_number(append(line, "<2>ebpftest: step "), index);
	end = append(append_number(append(end, " failed with errno "), -result), "\n");
	sys(write, log, line, end - line);
	sys(reboot, LINUX_REBOOT_MAGIC1, LINUX_REBOOT_MAGIC2, LINUX_REBOOT_CMD_RESTART);
	sys(exit, 1);
}
