/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A kick, call or error fd from a front end: an eventfd, a pipe or a Unix socket.
 *
 * The front end shares the open file and can clear O_NONBLOCK at any time, so nothing here relies
 * on that flag. No function blocks or raises SIGPIPE.
 */

#ifndef SLUICE_VRING_NOTIFIER_H
#define SLUICE_VRING_NOTIFIER_H

#include <stdbool.h>

#include "eventfd_signal.h"

enum notifier_kind {
	NOTIFIER_UNSET,	 /* The front end has said nothing. */
	NOTIFIER_POLLED, /* It has said that there is no fd. */
	NOTIFIER_EVENTFD,
	NOTIFIER_PIPE,
	NOTIFIER_SOCKET,
};

/* All zeros is an unset notifier. */
struct notifier {
	enum notifier_kind kind;
	int fd;
	struct eventfd_uring uring;
};

static inline bool
notifier_has_fd(const struct notifier *notifier)
{
	return notifier->kind >= NOTIFIER_EVENTFD;
}

/*
 * Make a notifier from a copy of `fd`, which we will signal if `outgoing` and drain if not.
 * Return 0, -EBADF if the fd is of no suitable kind, or the error of the failed system call.
 */
int notifier_open(struct notifier *notifier, int fd, bool outgoing);

/*
 * Make an outgoing notifier cheaper to signal, if that can be done, at the price of another fd.
 * Only one thread at a time may then signal it.
 */
void notifier_expedite(struct notifier *notifier);

/* Close the fd, if any, and leave the notifier unset. */
void notifier_close(struct notifier *notifier);

/* Does nothing without an fd, or if the fd is so full of signals that it takes no more. */
void notifier_signal(const struct notifier *notifier);

/* Consume the signals so far, or many of them. Return whether there were any. */
bool notifier_drain(const struct notifier *notifier);

#endif /* SLUICE_VRING_NOTIFIER_H */
