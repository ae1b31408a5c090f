/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The control socket and its clients, on the main thread. It never waits for one. */

#ifndef SWITCH_CONTROL_SOCKET_H
#define SWITCH_CONTROL_SOCKET_H

#include <poll.h>

#define MAX_CLIENTS 32
/* The listener's and the clients'. */
#define CONTROL_POLL_FDS (1 + MAX_CLIENTS)

/* `group` may be NULL. Say why and return -1 on failure. */
int control_socket_open(const char *path, unsigned int mode, const char *group);

/* Remove the socket, if there is one. */
void control_socket_close(void);

/* Say what to wait for, and act on what poll() found. Each client gets one request a turn. */
void control_socket_prepare(struct pollfd fds[CONTROL_POLL_FDS]);
void control_socket_serve(const struct pollfd fds[CONTROL_POLL_FDS]);

#endif /* SWITCH_CONTROL_SOCKET_H */
