/*
 * Runs on the host: exec-child PARENT plain|private|read-only [PROGRAM ARGUMENT...]
 *
 * Becomes PROGRAM, which the kernel kills when PARENT dies, however that happens. With `private`, PROGRAM is root in
 * a mount namespace of its own, and for an ordinary user in a user namespace too. With `read-only`, no mount in that
 * namespace can be written. Without PROGRAM it only tells, by its status, whether this machine allows all that.
 */
#include "system.h"
#include <linux/prctl.h>
#include <linux/sched.h>

static void check(long result, const char *step)
{
	if (result >= 0)
		return;
	char line[96];
	char *end = append(append_number(append(append(line, step), " failed with errno "), -result), "\n");
	sys(write, 2, line, end - line);
	sys(exit, 125);
}

static void map_to_root(const char *path, long id)
{
	char line[32];
	append(append_number(append(line, "0 "), id), " 1");
	check(write_file(path, line), "mapping the user");
}

static void enter_namespaces(void)
{
	long user = sys(geteuid, 0), group = sys(getegid, 0);
	if (user != 0 || sys(unshare, CLONE_NEWNS) < 0) {
		check(sys(unshare, CLONE_NEWUSER | CLONE_NEWNS), "unshare");
		check(write_file("/proc/self/setgroups", "deny"), "mapping the user");
		map_to_root("/proc/self/uid_map", user);
		map_to_root("/proc/self/gid_map", group);
	}
	check(sys(mount, 0, "/", 0, MS_REC | MS_PRIVATE), "making mounts private");
}

ENTRY;

void start(long *stack)
{
	long count = stack[0];
	char **arguments = (char **)stack + 1;
	check(count < 3 ? -EINVAL : 0, "reading the arguments");

	if (!equal(arguments[2], "plain"))
		enter_namespaces();
	if (equal(arguments[2], "read-only")) {
		struct mount_attr change = { .attr_set = MOUNT_ATTR_RDONLY };
		check(sys(mount_setattr, AT_FDCWD, "/", AT_RECURSIVE, &change, sizeof(change)), "mount_setattr");
	}

	/* Last, because a change of credentials clears it. */
	check(sys(prctl, PR_SET_PDEATHSIG, SIGKILL), "prctl");
	check(sys(getppid, 0) == parse_number(arguments[1]) ? 0 : -ESRCH, "finding the parent");
	if (count > 3)
		check(sys(execve, arguments[3], arguments + 3, arguments + count + 1), "exec");
	sys(exit, 0);
}
