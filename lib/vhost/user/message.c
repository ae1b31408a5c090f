/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Messages on a stream socket. Fds travel as ancillary data (vhost-user, "Communication"), and may
 * come with any part of a message.
 */

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "message.h"

#define HEADER_SIZE sizeof(struct vhost_user_header)

/*
 * Room for all that Linux passes at once. It would close the surplus itself, which can block, as
 * close_received() explains.
 */
#define KERNEL_MAX_FDS 253

/* Closing a socket that was told to linger waits for its peer, for as long as it was told to. */
static void
close_received(int fd)
{
	const struct linger not_at_all = {0};

	setsockopt(fd, SOL_SOCKET, SO_LINGER, &not_at_all, sizeof(not_at_all));
	close(fd);
}

/* Take over the fds that came with one read, closing those that the message has no room for. */
static void
collect_fds(struct message *message, struct msghdr *received)
{
	message->fds_lost |= (received->msg_flags & MSG_CTRUNC) != 0;
	for (struct cmsghdr *control = CMSG_FIRSTHDR(received); control != NULL;
	     control = CMSG_NXTHDR(received, control)) {
		if (control->cmsg_level != SOL_SOCKET || control->cmsg_type != SCM_RIGHTS)
			continue;
		for (size_t at = 0; CMSG_LEN(at) < control->cmsg_len; at += sizeof(int)) {
			int fd;

			memcpy(&fd, CMSG_DATA(control) + at, sizeof(fd));
			if (message->fd_count < VHOST_USER_MAX_FDS) {
				message->fds[message->fd_count++] = fd;
			} else {
				close_received(fd);
				message->fds_lost = true;
			}
		}
	}
}

/* Fill `part`, which takes up `size` bytes of the message from offset `start`. */
static enum message_progress
receive_part(struct message *message, int socket, void *part, size_t start, size_t size)
{
	while (message->received < start + size) {
		_Alignas(struct cmsghdr) char control[CMSG_SPACE(KERNEL_MAX_FDS * sizeof(int))];
		size_t done = message->received - start;
		struct iovec rest = {.iov_base = (char *)part + done, .iov_len = size - done};
		struct msghdr received = {
			.msg_iov = &rest,
			.msg_iovlen = 1,
			.msg_control = control,
			.msg_controllen = sizeof(control),
		};
		ssize_t length = recvmsg(socket, &received, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);

		if (length < 0 && (errno == EAGAIN || errno == EINTR))
			return MESSAGE_INCOMPLETE;
		if (length <= 0)
			return MESSAGE_HANGUP;
		collect_fds(message, &received);
		message->received += length;
	}
	return MESSAGE_COMPLETE;
}

enum message_progress
message_receive(struct message *message, int socket)
{
	const struct vhost_user_header *header = &message->header;
	enum message_progress progress =
		receive_part(message, socket, &message->header, 0, HEADER_SIZE);

	if (progress != MESSAGE_COMPLETE)
		return progress;
	if ((header->flags & (VHOST_USER_VERSION_MASK | VHOST_USER_REPLY)) != VHOST_USER_VERSION ||
	    header->size > VHOST_USER_MAX_PAYLOAD)
		return MESSAGE_MALFORMED;
	return receive_part(message, socket, &message->payload, HEADER_SIZE, header->size);
}

int
message_send(int socket, const struct vhost_user_header *header, const void *payload, int fd)
{
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(fd))] = {0};
	struct iovec parts[] = {
		{.iov_base = (void *)(uintptr_t)header, .iov_len = HEADER_SIZE},
		{.iov_base = (void *)(uintptr_t)payload, .iov_len = header->size},
	};
	struct msghdr sent = {.msg_iov = parts, .msg_iovlen = 2};

	if (fd >= 0) {
		sent.msg_control = control;
		sent.msg_controllen = sizeof(control);
		*CMSG_FIRSTHDR(&sent) = (struct cmsghdr){
			.cmsg_len = CMSG_LEN(sizeof(fd)),
			.cmsg_level = SOL_SOCKET,
			.cmsg_type = SCM_RIGHTS,
		};
		memcpy(CMSG_DATA(CMSG_FIRSTHDR(&sent)), &fd, sizeof(fd));
	}

	/* A Unix socket takes a message this small whole or not at all. */
	ssize_t length = sendmsg(socket, &sent, MSG_DONTWAIT | MSG_NOSIGNAL);

	if (length < 0)
		return -errno;
	return (size_t)length == HEADER_SIZE + header->size ? 0 : -EIO;
}

void
message_close_fds(struct message *message)
{
	while (message->fd_count > 0)
		close_received(message->fds[--message->fd_count]);
}

void
message_clear(struct message *message)
{
	message_close_fds(message);
	message->received = 0;
	message->fds_lost = false;
}

void
message_close_socket(int socket)
{
	struct message unread = {0};
	enum message_progress progress;

	/* Nothing more can arrive after this, so the loop ends. */
	shutdown(socket, SHUT_RDWR);
	do {
		progress =
			receive_part(&unread, socket, &unread.payload, 0, sizeof(unread.payload));
		message_clear(&unread);
	} while (progress == MESSAGE_COMPLETE);
	close(socket);
}
