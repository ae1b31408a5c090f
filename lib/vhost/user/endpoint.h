/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The vhost-user transport as the layer above sees it: a socket that listens or connects, and
 * serves one front end at a time, at a bounded rate. Hold the loop's lock.
 */

#ifndef SLUICE_VHOST_USER_ENDPOINT_H
#define SLUICE_VHOST_USER_ENDPOINT_H

#include "front_end.h"
#include "message.h"
#include "socket_file.h"

struct endpoint {
	/* The owner sets these two, and the offer in `front_end`, before opening. */
	struct socket_file file;
	bool is_client;

	struct vhost_device *device;
	struct front_end front_end;
	int listener_fd; /* These two are -1 when absent. */
	int connection_fd;
	struct loop_watch listener;
	struct loop_watch connection;
	struct loop_timer retry;   /* Armed after a failure to connect, accept or watch. */
	int connect_error;	   /* The cause that was last logged, or 0 once connected. */
	uint64_t connect_error_ms; /* When it was. */
	struct message message;
	bool reply_waiting;	    /* `message` is a reply that the socket had no room for. */
	struct loop_timer deferral; /* Armed while `message` is a request that has to wait. */
	struct rate_limit limit;    /* On messages and connections. */
};

/* Make a zeroed endpoint the transport of a device. This needs no lock. */
void endpoint_init(struct endpoint *endpoint, struct vhost_device *device);

/* Listen on `file`, or keep connecting to it if `is_client`. 0 or a negative errno. */
int endpoint_open(struct endpoint *endpoint);

/* Serve a copy of a listening or connected socket instead. 0 or a negative errno. */
int endpoint_adopt(struct endpoint *endpoint, int fd);

/* Drop the connection and remove the socket. Repeating it does nothing. */
void endpoint_close(struct endpoint *endpoint);

#endif /* SLUICE_VHOST_USER_ENDPOINT_H */
