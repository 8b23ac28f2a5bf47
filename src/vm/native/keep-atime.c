/*
 * Preloaded into virtiofsd. Overlayfs opens its lower files with O_NOATIME, which the host allows only to a file's
 * owner. qemu's virtiofsd passes the flag on, and so could not open /bin/sh for an ordinary user's guest.
 */
#include "system.h"

int *__errno_location(void);

int openat64(int folder, const char *path, int flags, int mode)
{
	long result = sys(openat, folder, path, flags & ~O_NOATIME, mode);
	if (result >= 0)
		return result;
	*__errno_location() = -result;
	return -1;
}

/* What _FORTIFY_SOURCE makes of a call without a mode. */
int __openat64_2(int folder, const char *path, int flags)
{
	return openat64(folder, path, flags, 0);
}
