/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Replies, and the refusals that several handlers share. */

#include <errno.h>

#include <rte_debug.h>

#include "reply.h"

const char refusal_no_resources[] =
	"the process is out of fds or memory; raise its limits, or free some memory";

const char *
refuse_notifier(int error)
{
	if (error == -EBADF)
		return "the fd is of the wrong kind; pass an eventfd, a Unix socket or the right end "
		       "of a pipe";
	if (error == -EACCES || error == -ENOENT)
		return "the pipe cannot be reopened through /proc; let this user open it, or pass an "
		       "eventfd";
	return refusal_no_resources;
}

const char *
refuse_mapping(int error)
{
	if (error == -ERANGE)
		return "the range is empty or larger than its file; size the file first";
	if (error == -ENOMEM || error == -EAGAIN || error == -ENFILE)
		return refusal_no_resources;
	return "the fd cannot be mapped; pass a memfd, a hugetlbfs file or a plain file, open for "
	       "reading and writing";
}

void
reply_with_payload(struct message *message, uint32_t size)
{
	RTE_ASSERT(size <= sizeof(message->payload));
	message_close_fds(message);
	message->header.flags = VHOST_USER_VERSION | VHOST_USER_REPLY;
	message->header.size = size;
}

void
reply_with_u64(struct message *message, uint64_t value)
{
	message->payload.u64 = value;
	reply_with_payload(message, sizeof(value));
}

void
reply_attach_fd(struct message *message, int fd)
{
	RTE_ASSERT(message->fd_count == 0);
	message->fds[message->fd_count++] = fd;
}
