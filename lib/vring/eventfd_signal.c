/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <errno.h>
#include <linux/aio_abi.h>
#include <linux/io_uring.h>
#include <poll.h>
#include <pthread.h>
#include <stdint.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "eventfd_signal.h"

#define AIO_EVENTS 256

#ifndef IORING_SETUP_SUBMIT_ALL
#define IORING_SETUP_SUBMIT_ALL (1U << 7)
#endif

/* Through AIO */

static struct {
	pthread_mutex_t lock;
	_Atomic aio_context_t context; /* 0 where the kernel or a sandbox denies AIO. */
	int always_writable;
} aio = {.lock = PTHREAD_MUTEX_INITIALIZER};

void
eventfd_signal_prepare(void)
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

void
eventfd_signal(int fd)
{
	if (!aio_signal(fd) && is_writable(fd))
		eventfd_write(fd, 1);
}

/* Through an io_uring. Its one submission entry stays as the kernel made it: zeros, a no-op. */

static bool
map_rings(struct eventfd_uring *uring, int fd, const struct io_uring_params *params)
{
	const size_t size = params->cq_off.cqes + params->cq_entries * sizeof(struct io_uring_cqe);
	char *rings = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, fd,
			   IORING_OFF_SQ_RING);

	if (rings == MAP_FAILED)
		return false;
	*uring = (struct eventfd_uring){
		.rings = rings,
		.size = size,
		.sq_head = params->sq_off.head,
		.sq_tail = params->sq_off.tail,
		.cq_head = params->cq_off.head,
		.cq_tail = params->cq_off.tail,
		.fd = fd,
	};
	return true;
}

/* An io_uring only saves time, so it must not take an fd that something else may need. */
static bool
fds_are_plentiful(int latest)
{
	struct rlimit limit;

	return getrlimit(RLIMIT_NOFILE, &limit) == 0 && (rlim_t)latest < limit.rlim_cur / 4;
}

void
eventfd_uring_open(struct eventfd_uring *uring, int fd)
{
	/* Kernels that refuse this flag would also make us wait for RCU to register the eventfd. */
	struct io_uring_params params = {.flags = IORING_SETUP_SUBMIT_ALL};
	const int uring_fd =
		fds_are_plentiful(fd) ? (int)syscall(SYS_io_uring_setup, 1, &params) : -1;

	if (uring_fd < 0)
		return;
	if (syscall(SYS_io_uring_register, uring_fd, IORING_REGISTER_EVENTFD, &fd, 1) != 0 ||
	    !map_rings(uring, uring_fd, &params))
		close(uring_fd);
}

void
eventfd_uring_close(struct eventfd_uring *uring)
{
	if (uring->rings == NULL)
		return;
	munmap(uring->rings, uring->size);
	close(uring->fd);
	*uring = (struct eventfd_uring){0};
}

static uint32_t *
index_at(const struct eventfd_uring *uring, uint16_t offset)
{
	return (uint32_t *)(uring->rings + offset);
}

/* The kernel uses the rings only during the system call, so they need no barriers. */
bool
eventfd_uring_signal(const struct eventfd_uring *uring)
{
	if (uring->rings == NULL)
		return false;
	*index_at(uring, uring->cq_head) = *index_at(uring, uring->cq_tail);
	*index_at(uring, uring->sq_tail) = *index_at(uring, uring->sq_head) + 1;
	return syscall(SYS_io_uring_enter, uring->fd, 1, 0, 0, NULL, 0) == 1;
}
