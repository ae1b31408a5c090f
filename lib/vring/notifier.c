/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "notifier.h"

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
		eventfd_signal_prepare();
	*notifier = (struct notifier){.kind = kind, .fd = copy};
	return 0;
}

void
notifier_expedite(struct notifier *notifier)
{
	if (notifier->kind == NOTIFIER_EVENTFD)
		eventfd_uring_open(&notifier->uring, notifier->fd);
}

void
notifier_close(struct notifier *notifier)
{
	eventfd_uring_close(&notifier->uring);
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
		if (!eventfd_uring_signal(&notifier->uring))
			eventfd_signal(notifier->fd);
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
