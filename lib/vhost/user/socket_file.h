/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A Unix socket's name in the file system. Every socket made here is non-blocking. */

#ifndef SLUICE_VHOST_USER_SOCKET_FILE_H
#define SLUICE_VHOST_USER_SOCKET_FILE_H

#include <stdbool.h>
#include <sys/socket.h>
#include <sys/types.h>
#include <sys/un.h>

#define SOCKET_DEFAULT_MODE ((mode_t)-1)
#define SOCKET_DEFAULT_GROUP ((gid_t)-1)

struct socket_file {
	struct sockaddr_un address;
	mode_t mode;
	gid_t group;
	bool created; /* By us. The next two then tell it from a later file of that name. */
	dev_t device;
	ino_t inode;
};

/*
 * Create the file and listen on it, replacing a socket that nobody listens on. Return the fd,
 * -EADDRINUSE if somebody does, -ENOTSOCK if the path is something else, or another negative errno.
 */
int socket_file_listen(struct socket_file *file);

/* Return a connected fd or a negative errno, at once. */
int socket_file_connect(const struct socket_file *file);

/* Whether the directory of the path exists. */
bool socket_file_has_directory(const struct socket_file *file);

/* Remove the file, if it is still the one that we created. */
void socket_file_remove(struct socket_file *file);

#endif /* SLUICE_VHOST_USER_SOCKET_FILE_H */
