/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "control_socket.h"

#include <errno.h>
#include <grp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <rte_string_fns.h>

#include "commands.h"
#include "common/report.h"
#include "parse.h"
#include "request.h"

/*
 * A client's next request is not read before it has taken the last answer, which bounds its memory.
 */
struct client {
	bool connected;
	bool ended; /* Nothing more is read from it. */
	int fd;
	uint64_t turn; /* When it last got anywhere. */
	size_t received;
	char input[MAX_LINE + 1];
	char *answer;
	size_t answer_size, answer_sent;
};

static int listener = -1;
static struct sockaddr_un address = {.sun_family = AF_UNIX};
static struct client clients[MAX_CLIENTS];
static uint64_t turns;

/* Clients */

static void
disconnect(struct client *client)
{
	if (client->connected)
		close(client->fd);
	free(client->answer);
	*client = (struct client){0};
}

/* When all places are taken, the client that has been still for longest gives up its own. */
static void
accept_client(void)
{
	const int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	struct client *stillest = clients;

	if (fd < 0)
		return;
	for (struct client *client = clients; client < clients + MAX_CLIENTS; client++) {
		if (client->turn < stillest->turn)
			stillest = client;
	}
	disconnect(stillest);
	*stillest = (struct client){.connected = true, .fd = fd, .turn = ++turns};
}

/* A line without its end is never run: its client may have died halfway through a VLAN's number. */
static bool
has_request(const struct client *client)
{
	return client->received == sizeof(client->input) ||
	       memchr(client->input, '\n', client->received) != NULL;
}

/* These three return false if the connection is lost. */

static bool
receive(struct client *client)
{
	const ssize_t count = recv(client->fd, client->input + client->received,
				   sizeof(client->input) - client->received, 0);

	client->received += count > 0 ? count : 0;
	client->ended = count == 0;
	return count >= 0 || errno == EAGAIN || errno == EINTR;
}

static bool
run_request(struct client *client)
{
	const char *end = memchr(client->input, '\n', client->received);
	const size_t length = end != NULL ? (size_t)(end - client->input) : client->received;
	FILE *answer = open_memstream(&client->answer, &client->answer_size);

	if (answer == NULL)
		return false;
	request_serve(commands, client->input, length, answer);
	/* The rest of a line that is too long must not pass for the next. */
	client->ended |= end == NULL;
	client->received -= length + (end != NULL);
	memmove(client->input, client->input + length + (end != NULL), client->received);
	client->answer_sent = 0;
	client->turn = ++turns;
	return fclose(answer) == 0;
}

static bool
send_answer(struct client *client)
{
	const ssize_t count = send(client->fd, client->answer + client->answer_sent,
				   client->answer_size - client->answer_sent, MSG_NOSIGNAL);

	if (count < 0)
		return errno == EAGAIN || errno == EINTR;
	client->answer_sent += count;
	client->turn = ++turns;
	if (client->answer_sent == client->answer_size) {
		free(client->answer);
		client->answer = NULL;
	}
	return true;
}

static void
serve(struct client *client)
{
	bool alive = true;

	if (client->answer == NULL && !has_request(client))
		alive = receive(client);
	if (alive && client->answer == NULL && has_request(client))
		alive = run_request(client);
	if (alive && client->answer != NULL)
		alive = send_answer(client);
	if (!alive || (client->ended && client->answer == NULL))
		disconnect(client);
}

void
control_socket_prepare(struct pollfd fds[CONTROL_POLL_FDS])
{
	for (unsigned int i = 0; i < MAX_CLIENTS; i++) {
		const struct client *client = &clients[i];

		fds[i].fd = client->connected ? client->fd : -1;
		fds[i].events = client->answer != NULL || has_request(client) ? POLLOUT : POLLIN;
	}
	fds[MAX_CLIENTS] = (struct pollfd){.fd = listener, .events = POLLIN};
}

void
control_socket_serve(const struct pollfd fds[CONTROL_POLL_FDS])
{
	for (unsigned int i = 0; i < MAX_CLIENTS; i++) {
		if (fds[i].revents != 0)
			serve(&clients[i]);
	}
	if (fds[MAX_CLIENTS].revents != 0)
		accept_client();
}

/* The socket */

static int
find_group(const char *name, unsigned int *gid)
{
	const struct group *group = getgrnam(name);

	if (group != NULL)
		*gid = group->gr_gid;
	else if (name[strspn(name, "0123456789")] != '\0')
		return fail("--control-group: there is no group '%s'", name);
	return group != NULL ? 0 : parse_number("--control-group", name, 0, INT_MAX, gid);
}

/* A switch that was killed leaves its socket behind. Anything else stays. */
static void
remove_if_stale(void)
{
	const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	struct stat status;

	if (fd < 0)
		return;
	if (lstat(address.sun_path, &status) == 0 && S_ISSOCK(status.st_mode) &&
	    connect(fd, (const struct sockaddr *)&address, sizeof(address)) != 0 &&
	    errno == ECONNREFUSED)
		unlink(address.sun_path);
	close(fd);
}

int
control_socket_open(const char *path, unsigned int mode, const char *group)
{
	unsigned int gid = (gid_t)-1;
	int fd;

	if (rte_strscpy(address.sun_path, path, sizeof(address.sun_path)) <= 0)
		return fail("--control needs a path of 1 to %zu bytes",
			    sizeof(address.sun_path) - 1);
	if (group != NULL && find_group(group, &gid) != 0)
		return -1;
	remove_if_stale();
	fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (fd < 0 || bind(fd, (const struct sockaddr *)&address, sizeof(address)) != 0) {
		fail("cannot create the control socket %s: %s%s", path, strerror(errno),
		     errno == EADDRINUSE ? "; is another switch running?" : "");
		if (fd >= 0)
			close(fd);
		return -1;
	}
	listener = fd;
	/* Nobody can connect before listen(), so nobody slips in under the first permissions. */
	if (lchown(path, (uid_t)-1, gid) != 0 || chmod(path, mode) != 0 ||
	    listen(fd, SOMAXCONN) != 0)
		return fail("cannot give the control socket %s its group and mode: %s", path,
			    strerror(errno));
	return 0;
}

void
control_socket_close(void)
{
	if (listener < 0)
		return;
	unlink(address.sun_path);
	close(listener);
	listener = -1;
	for (unsigned int i = 0; i < MAX_CLIENTS; i++)
		disconnect(&clients[i]);
}
