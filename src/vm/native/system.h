/*
 * System calls without a C library. The program runs before the guest has any files, and has to be static; this way
 * it is a few kilobytes, and builds where no static libc is installed.
 */
#pragma once

#include <asm/unistd.h>
#include <linux/errno.h>
#include <linux/fcntl.h>
#include <linux/mount.h>
#include <linux/signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* `system_call` gives the result, or the negated errno. ENTRY makes a program begin at `start(initial stack)`. */
#if defined(__x86_64__)
#define ENTRY __asm__(".text\n.globl _start\n_start: mov %rsp, %rdi\ncall start\n")

static long system_call(long number, long a, long b, long c, long d, long e)
{
	register long r10 __asm__("r10") = d, r8 __asm__("r8") = e;
	__asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8) : "rcx", "r11", "memory");
	return number;
}
#elif defined(__aarch64__)
#define ENTRY __asm__(".text\n.globl _start\n_start: mov x0, sp\nbl start\n")

static long system_call(long number, long a, long b, long c, long d, long e)
{
	register long x8 __asm__("x8") = number, x0 __asm__("x0") = a, x1 __asm__("x1") = b;
	register long x2 __asm__("x2") = c, x3 __asm__("x3") = d, x4 __asm__("x4") = e;
	__asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4) : "memory");
	return x0;
}
#else
#error "ebpftest vm does not know this architecture"
#endif

#define SYS_PADDED(number, a, b, c, d, e, ...) system_call(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e))
#define sys(name, ...) SYS_PADDED(__NR_##name, __VA_ARGS__, 0, 0, 0, 0, 0)

/* Compilers call this one on their own, to clear a struct. */
__attribute__((visibility("hidden"))) void *memset(void *to, int byte, size_t size)
{
	for (volatile char *at = to; size--;)
		*at++ = byte;
	return to;
}

static inline size_t length(const char *text)
{
	size_t size = 0;
	while (text[size])
		size++;
	return size;
}

static inline bool equal(const char *a, const char *b)
{
	while (*a && *a == *b)
		a++, b++;
	return *a == *b;
}

static inline long parse_number(const char *digits)
{
	long value = 0;
	while (*digits)
		value = value * 10 + *digits++ - '0';
	return value;
}

/* These two append at `to`, and return the place of the new terminator. */
static inline char *append(char *to, const char *text)
{
	while ((*to = *text++))
		to++;
	return to;
}

static inline char *append_number(char *to, unsigned long value)
{
	if (value >= 10)
		to = append_number(to, value / 10);
	*to++ = '0' + value % 10;
	*to = 0;
	return to;
}

static inline long open_file(const char *path, int flags)
{
	return sys(openat, AT_FDCWD, path, flags | O_CLOEXEC | O_NOCTTY, 0644);
}

static inline long write_file(const char *path, const char *text)
{
	long file = open_file(path, O_WRONLY);
	if (file < 0)
		return file;
	long result = sys(write, file, text, length(text));
	sys(close, file);
	return result;
}

/* Repeats a read or a write until all is moved. */
static inline long transfer(long call, int file, const void *bytes, size_t size)
{
	for (size_t done = 0; done < size;) {
		long moved = system_call(call, file, (long)bytes + done, size - done, 0, 0);
		if (moved <= 0)
			return moved ? moved : -EPIPE;
		done += moved;
	}
	return 0;
}
