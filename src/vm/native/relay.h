/* Runs the command, and carries its streams, signals and status over one virtio port. channel.ts is the other end. */
#pragma once

#include "system.h"
#include <asm/ioctls.h>
#include <asm/termbits.h>
#include <linux/poll.h>
#include <linux/wait.h>

enum { STDIN, STDOUT, STDERR, BOOTED, STARTED, NOT_STARTED, EXITED, WANT_INPUT, SIGNAL, RESIZE, CLOSE };

/* Only the three streams have a body, and for them `value` is its size. An empty STDIN is the end of input. */
struct header {
	uint32_t kind, value;
};

#define CHUNK 65536

static int port;
static int terminal = -1;
/* Our ends of the command's three streams, or -1. */
static int ours[3] = { -1, -1, -1 };
static char input[CHUNK];
static size_t input_size, input_done;

static void send(uint32_t kind, uint32_t value)
{
	transfer(__NR_write, port, &(struct header){ kind, value }, sizeof(struct header));
}

static void close_stream(int stream)
{
	sys(close, ours[stream]);
	ours[stream] = -1;
}

static void resize(uint32_t rows_and_columns)
{
	uint16_t size[4] = { rows_and_columns >> 16, rows_and_columns & 0xffff };
	sys(ioctl, terminal, TIOCSWINSZ, size);
}

static long open_terminal(uint32_t size)
{
	int unlocked = 0;
	terminal = open_file("/dev/ptmx", O_RDWR | O_NONBLOCK);
	if (terminal < 0)
		return terminal;
	sys(ioctl, terminal, TIOCSPTLCK, &unlocked);
	resize(size);
	/* The host's terminal adds the carriage returns. */
	struct termios settings = { 0 };
	sys(ioctl, terminal, TCGETS, &settings);
	settings.c_oflag &= ~OPOST;
	sys(ioctl, terminal, TCSETS, &settings);
	return sys(ioctl, terminal, TIOCGPTPEER, O_RDWR | O_NOCTTY | O_CLOEXEC);
}

/* `kinds` has a letter for each stream: a (p)ipe, the (t)erminal, or the (s)ame as standard output. */
static long open_streams(const char *kinds, uint32_t size, int theirs[3])
{
	long peer = -1;
	for (int stream = 0; stream < 3; stream++) {
		if (kinds[stream] == 's') {
			theirs[stream] = theirs[STDOUT];
		} else if (kinds[stream] == 't') {
			if (peer < 0 && (peer = open_terminal(size)) < 0)
				return peer;
			theirs[stream] = peer;
			ours[stream] = sys(fcntl, terminal, F_DUPFD_CLOEXEC, 0);
		} else {
			int ends[2] = { 0 };
			long result = sys(pipe2, ends, O_CLOEXEC);
			if (result < 0)
				return result;
			theirs[stream] = ends[stream != STDIN];
			ours[stream] = ends[stream == STDIN];
			sys(fcntl, ours[stream], F_SETFL, O_NONBLOCK);
		}
	}
	return 0;
}

/* As execvp: `paths` are the places to try, and a file without a known format is a shell script. */
static long execute(char **paths, char **arguments, char **environment)
{
	long error = -ENOENT;
	for (; *paths; paths++) {
		long result = sys(execve, *paths, arguments, environment);
		if (result == -ENOEXEC) {
			arguments[0] = *paths;
			arguments[-1] = "sh";
			return sys(execve, "/bin/sh", arguments - 1, environment);
		}
		if (result != -ENOENT && result != -ENOTDIR)
			error = result;
	}
	return error;
}

static long forward_output(int stream)
{
	static struct {
		struct header header;
		char body[CHUNK];
	} frame;
	long size = sys(read, ours[stream], frame.body, CHUNK);
	if (size > 0) {
		frame.header = (struct header){ stream, size };
		transfer(__NR_write, port, &frame, sizeof(frame.header) + size);
	} else if (size != -EAGAIN) {
		close_stream(stream);
	}
	return size;
}

/* The host sends one chunk for each request, so that a signal never waits behind input that nobody reads. */
static void forward_input(void)
{
	long size = sys(write, ours[STDIN], input + input_done, input_size - input_done);
	if (size < 0 && size != -EAGAIN)
		close_stream(STDIN);
	else if (size > 0 && (input_done += size) == input_size)
		send(WANT_INPUT, 0);
}

static long obey_host(long command)
{
	struct header header = { 0 };
	long result = transfer(__NR_read, port, &header, sizeof(header));
	if (result < 0)
		return result;
	if (header.kind == SIGNAL)
		sys(kill, -command, header.value);
	else if (header.kind == RESIZE)
		resize(header.value);
	else if (header.kind == CLOSE && header.value <= STDERR)
		close_stream(header.value);
	else if (header.kind != STDIN || header.value > CHUNK)
		return -EPROTO;
	else if (header.value == 0)
		close_stream(STDIN);
	else
		input_done = 0, result = transfer(__NR_read, port, input, input_size = header.value);
	return result;
}

/* Returns the command's wait status. As process 1, this also reaps every orphan. */
static long relay(long command, int children)
{
	for (;;) {
		struct pollfd watched[] = {
			{ input_done < input_size ? ours[STDIN] : -1, POLLOUT, 0 },
			{ ours[STDOUT], POLLIN, 0 },
			{ ours[STDERR], POLLIN, 0 },
			{ port, POLLIN, 0 },
			{ children, POLLIN, 0 },
		};
		long result = sys(ppoll, watched, 5);
		if (watched[STDIN].revents)
			forward_input();
		for (int stream = STDOUT; stream <= STDERR; stream++)
			if (watched[stream].revents)
				forward_output(stream);
		if (watched[3].revents && (result = obey_host(command)) < 0)
			return result;
		if (watched[4].revents) {
			char details[128];
			int status = 0;
			sys(read, children, details, sizeof(details));
			while ((result = sys(wait4, -1, &status, WNOHANG)) > 0)
				if (result == command)
					return status;
		}
	}
}

static long run(const char *kinds, uint32_t size, char **paths, char **arguments, char **environment)
{
	int theirs[3];
	long result = open_streams(kinds, size, theirs);
	if (result < 0)
		return result;
	uint64_t signals = 1 << (SIGCHLD - 1), none = 0;
	sys(rt_sigprocmask, SIG_BLOCK, &signals, 0, sizeof(signals));
	long children = sys(signalfd4, -1, &signals, sizeof(signals), O_CLOEXEC);
	if (children < 0)
		return children;

	send(STARTED, 0);
	long command = sys(clone, SIGCHLD);
	if (command < 0)
		return command;
	if (command == 0) {
		sys(rt_sigprocmask, SIG_SETMASK, &none, 0, sizeof(none));
		sys(setsid, 0);
		for (int stream = 0; stream < 3; stream++)
			sys(dup3, theirs[stream], stream);
		if (kinds[STDIN] == 't')
			sys(ioctl, 0, TIOCSCTTY, 0);
		send(NOT_STARTED, -execute(paths, arguments, environment));
		sys(exit, 127);
	}
	for (int stream = 0; stream < 3; stream++)
		sys(close, theirs[stream]);

	send(WANT_INPUT, 0);
	long status = relay(command, children);
	if (status < 0)
		return status;
	/* What the command left running could otherwise write for ever. */
	sys(kill, -1, SIGKILL);
	for (int stream = STDOUT; stream <= STDERR; stream++)
		while (ours[stream] >= 0 && forward_output(stream) > 0)
			;
	sys(sync, 0);
	send(EXITED, status);
	return 0;
}
