/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <errno.h>
#include <fcntl.h>
#include <linux/aio_abi.h>
#include <poll.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "notifier.h"

#define AIO_EVENTS 256

/*
 * write() to a saturated eventfd blocks, and unlike a pipe, an eventfd cannot be reopened with
 * flags of our own. The kernel's signalling of an eventfd never blocks, so we have it do that:
 * we submit an asynchronous request that completes at once, and name the eventfd as the place to
 * announce it.
 */
static struct {
	pthread_mutex_t lock;
	_Atomic aio_context_t context; /* 0 where the kernel or a sandbox denies AIO. */
	int always_writable;
} aio = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void
aio_prepare(void)
{
	aio_context_t context = 0;

	pthread_mutex_lock(&aio.lock);
	if (aio.context == 0 && syscall(SYS_io_setup, AIO_EVENTS, &context) == 0) {
		aio.always_writable = eventfd(0, EFD_CLOEXEC);
		if (aio.always_writable >= 0)
			aio.context = context;
		else
			syscall(SYS_io_destroy, context);
	}
	pthread_mutex_unlock(&aio.lock);
}

static void
aio_discard_completions(void)
{
	struct io_event events[AIO_EVENTS];
	struct timespec no_wait = {0};

	syscall(SYS_io_getevents, aio.context, 0, AIO_EVENTS, events, &no_wait);
}

static bool
aio_signal(int fd)
{
	if (aio.context == 0)
		return false;

	struct iocb request = {
		.aio_lio_opcode = IOCB_CMD_POLL,
		.aio_fildes = aio.always_writable,
		.aio_buf = POLLOUT,
		.aio_flags = IOCB_FLAG_RESFD,
		.aio_resfd = fd,
	};
	struct iocb *requests[] = {&request};

	/* Other cores may take the room that we make, but hardly several times over. */
	for (int attempt = 0; attempt < 8; attempt++) {
		if (syscall(SYS_io_submit, aio.context, 1, requests) == 1)
			return true;
		if (errno != EAGAIN)
			break;
		aio_discard_completions();
	}
	return false;
}

static bool
is_writable(int fd)
{
	struct pollfd probe = {.fd = fd, .events = POLLOUT};

	return poll(&probe, 1, 0) == 1 && (probe.revents & POLLOUT) != 0;
}

static enum notifier_kind
identify(int fd, const char *link)
{
	struct stat file;
	char target[32] = "";
	int domain = 0;
	socklen_t size = sizeof(domain);

	if (getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &size) == 0)
		return domain == AF_UNIX ? NOTIFIER_SOCKET : NOTIFIER_UNSET;
	if (fstat(fd, &file) != 0)
		return NOTIFIER_UNSET;
	if (S_ISFIFO(file.st_mode))
		return NOTIFIER_PIPE;
	/* Without /proc, an eventfd looks like any other anonymous inode. */
	if (readlink(link, target, sizeof(target) - 1) < 0)
		return (file.st_mode & S_IFMT) == 0 ? NOTIFIER_EVENTFD : NOTIFIER_UNSET;
	return strcmp(target, "anon_inode:[eventfd]") == 0 ? NOTIFIER_EVENTFD : NOTIFIER_UNSET;
}

/* Reopened, a pipe has flags of our own. As its reader and writer we see no SIGPIPE or EOF. */
static int
reopen_pipe(int fd, const char *link, bool outgoing)
{
	int flags = fcntl(fd, F_GETFL);

	/* The front end must not gain, through us, access that its own fd lacks. */
	if ((flags & O_PATH) != 0 || (flags & O_ACCMODE) == (outgoing ? O_RDONLY : O_WRONLY)) {
		errno = EBADF;
		return -1;
	}
	return open(link, O_RDWR | O_NONBLOCK | O_CLOEXEC);
}

int
notifier_open(struct notifier *notifier, int fd, bool outgoing)
{
	char link[32];

	snprintf(link, sizeof(link), "/proc/self/fd/%d", fd);

	enum notifier_kind kind = identify(fd, link);

	if (kind == NOTIFIER_UNSET)
		return -EBADF;

	int copy = kind == NOTIFIER_PIPE ? reopen_pipe(fd, link, outgoing) :
					   fcntl(fd, F_DUPFD_CLOEXEC, 0);

	if (copy < 0)
		return -errno;
	if (kind == NOTIFIER_EVENTFD && outgoing)
		aio_prepare();
	*notifier = (struct notifier){.kind = kind, .fd = copy};
	return 0;
}

void
notifier_close(struct notifier *notifier)
{
	if (notifier_has_fd(notifier))
		close(notifier->fd);
	*notifier = (struct notifier){0};
}

void
notifier_signal(const struct notifier *notifier)
{
	const uint64_t one = 1;

	switch (notifier->kind) {
	case NOTIFIER_EVENTFD:
		if (!aio_signal(notifier->fd) && is_writable(notifier->fd))
			eventfd_write(notifier->fd, one);
		break;
	case NOTIFIER_PIPE:
		eventfd_write(notifier->fd, one);
		break;
	case NOTIFIER_SOCKET:
		send(notifier->fd, &one, sizeof(one), MSG_DONTWAIT | MSG_NOSIGNAL);
		break;
	default:
		break;
	}
}

bool
notifier_drain(const struct notifier *notifier)
{
	char signals[4096];
	struct iovec buffer = {.iov_base = signals, .iov_len = sizeof(signals)};

	if (notifier->kind == NOTIFIER_SOCKET)
		return recv(notifier->fd, signals, sizeof(signals), MSG_DONTWAIT) > 0;
	return notifier_has_fd(notifier) &&
	       preadv2(notifier->fd, &buffer, 1, -1,
		       notifier->kind == NOTIFIER_EVENTFD ? RWF_NOWAIT : 0) > 0;
}
