/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Sending and receiving messages and their fds, without ever waiting for the peer. */

#ifndef SLUICE_VHOST_USER_MESSAGE_H
#define SLUICE_VHOST_USER_MESSAGE_H

#include <stdbool.h>
#include <stddef.h>

#include "protocol.h"

/* A request on its way in, which its handler then turns into the reply. All zeros is empty. */
struct message {
	struct vhost_user_header header;
	union vhost_user_payload payload;
	size_t received; /* Bytes so far, the header included. */
	unsigned int fd_count;
	int fds[VHOST_USER_MAX_FDS]; /* The message owns these. Handlers make copies. */
	bool fds_lost;		     /* There were too many, or the process had no room. */
};

enum message_progress {
	MESSAGE_INCOMPLETE,
	MESSAGE_COMPLETE,
	MESSAGE_MALFORMED, /* The header makes no sense, so the stream cannot be followed. */
	MESSAGE_HANGUP,
};

/* Read what there is of one message, and nothing of the next. */
enum message_progress message_receive(struct message *message, int socket);

/*
 * Send header, payload and at most one fd in one piece. `fd` is -1 for none.
 * Return 0, -EAGAIN if the socket is full and took nothing, or another negative errno.
 */
int message_send(int socket, const struct vhost_user_header *header, const void *payload, int fd);

/* Close a connection, with whatever fds the peer has left queued on it. */
void message_close_socket(int socket);

void message_close_fds(struct message *message);

/* Close its fds and make it empty. */
void message_clear(struct message *message);

#endif /* SLUICE_VHOST_USER_MESSAGE_H */
