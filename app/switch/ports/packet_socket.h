/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A kernel interface as a port, through a packet socket that never blocks. Frames go through the
 * interface's qdisc, and carry a virtio-net header both ways.
 */

#ifndef SWITCH_PACKET_SOCKET_H
#define SWITCH_PACKET_SOCKET_H

#include "port.h"

/* Make a claimed port serve an interface. Say why and return -1 if it cannot be used. */
int packet_socket_create(struct port *port, const char *interface);

/* A descriptor that is readable while frames wait. */
int packet_socket_fd(const struct port *port);

#endif /* SWITCH_PACKET_SOCKET_H */
