/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Creating, probing and removing a socket's file, without harming one that belongs to another
 * process.
 */

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "socket_file.h"

#define PENDING_CONNECTIONS 8

static int
connect_as(const struct socket_file *file, int type)
{
	int fd = socket(AF_UNIX, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return -errno;
	if (connect(fd, (const struct sockaddr *)&file->address, sizeof(file->address)) == 0)
		return fd;

	int error = -errno;

	close(fd);
	return error;
}

int
socket_file_connect(const struct socket_file *file)
{
	return connect_as(file, SOCK_STREAM);
}

bool
socket_file_has_directory(const struct socket_file *file)
{
	struct sockaddr_un copy = file->address;

	return access(dirname(copy.sun_path), F_OK) == 0;
}

/* Clear the path of a socket that nobody listens on. Return 0 if it is now free. */
static int
remove_if_stale(const struct socket_file *file)
{
	struct stat found;

	if (lstat(file->address.sun_path, &found) != 0)
		return errno == ENOENT ? 0 : -errno;
	if (!S_ISSOCK(found.st_mode))
		return -ENOTSOCK;

	/*
	 * A live stream socket turns a datagram away for its type, and its owner never hears of it.
	 * A real connection would be taken for a second front end, which upsets some back ends.
	 */
	int probe = connect_as(file, SOCK_DGRAM);

	if (probe == -ECONNREFUSED)
		return unlink(file->address.sun_path) == 0 ? 0 : -errno;
	if (probe >= 0)
		close(probe);
	return probe >= 0 || probe == -EPROTOTYPE ? -EADDRINUSE : probe;
}

/* Work through a handle, so that nobody can swap the path for a link to something else. */
static int
set_permissions(struct socket_file *file, int handle)
{
	struct stat found;
	char link[32];

	if (fstat(handle, &found) != 0 || !S_ISSOCK(found.st_mode))
		return -ENOTSOCK;
	file->created = true;
	file->device = found.st_dev;
	file->inode = found.st_ino;

	if (file->group != SOCKET_DEFAULT_GROUP &&
	    fchownat(handle, "", (uid_t)-1, file->group, AT_EMPTY_PATH) != 0)
		return -errno;
	snprintf(link, sizeof(link), "/proc/self/fd/%d", handle);
	if (file->mode != SOCKET_DEFAULT_MODE && chmod(link, file->mode) != 0)
		return -errno;
	return 0;
}

/* Nobody can connect before listen(), by which time the owner and mode are right. */
static int
bind_and_listen(struct socket_file *file, int fd)
{
	/* The file takes its first mode from the socket. */
	if (file->mode != SOCKET_DEFAULT_MODE && fchmod(fd, file->mode & S_IRWXU) != 0)
		return -errno;
	if (bind(fd, (const struct sockaddr *)&file->address, sizeof(file->address)) != 0)
		return -errno;

	int handle = open(file->address.sun_path, O_PATH | O_NOFOLLOW | O_CLOEXEC);

	if (handle < 0)
		return -errno;

	int error = set_permissions(file, handle);

	close(handle);
	if (error == 0 && listen(fd, PENDING_CONNECTIONS) != 0)
		error = -errno;
	return error;
}

int
socket_file_listen(struct socket_file *file)
{
	int error = remove_if_stale(file);

	if (error != 0)
		return error;

	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return -errno;
	error = bind_and_listen(file, fd);
	if (error == 0)
		return fd;
	socket_file_remove(file);
	close(fd);
	return error;
}

void
socket_file_remove(struct socket_file *file)
{
	struct stat found;

	if (file->created && lstat(file->address.sun_path, &found) == 0 &&
	    S_ISSOCK(found.st_mode) && found.st_dev == file->device && found.st_ino == file->inode)
		unlink(file->address.sun_path);
	file->created = false;
}
