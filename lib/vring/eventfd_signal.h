/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Signalling an eventfd of the front end's, without ever blocking.
 *
 * write() to a saturated eventfd blocks, and unlike a pipe, an eventfd cannot be reopened with
 * flags of our own. The kernel's own signalling never blocks, so we have it do that: we submit an
 * asynchronous request that completes at once, and name the eventfd as the place to announce it.
 *
 * With an io_uring that costs little more than a write, but each eventfd needs one to itself. AIO
 * costs much more, and one context serves the whole process.
 */

#ifndef SLUICE_VRING_EVENTFD_SIGNAL_H
#define SLUICE_VRING_EVENTFD_SIGNAL_H

#include <stdbool.h>
#include <stdint.h>

/* Set AIO up, unless that has been done. Any thread may call this and the next. */
void eventfd_signal_prepare(void);

/* Where AIO is denied, this falls back on a check and a write, between which the fd may fill. */
void eventfd_signal(int fd);

/* All zeros is a closed one. */
struct eventfd_uring {
	char *rings; /* The mapping, and then its size and the offsets of its indexes. */
	uint16_t size, sq_head, sq_tail, cq_head, cq_tail;
	int fd;
};

/* It stays closed if fds are scarce, or the kernel is older than 5.18 or denies an io_uring. */
void eventfd_uring_open(struct eventfd_uring *uring, int fd);

/* Repeating it does nothing. */
void eventfd_uring_close(struct eventfd_uring *uring);

/* For one thread at a time. Return whether the eventfd was signalled: never, if it is closed. */
bool eventfd_uring_signal(const struct eventfd_uring *uring);

#endif /* SLUICE_VRING_EVENTFD_SIGNAL_H */
