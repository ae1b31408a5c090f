/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A vhost-user socket (vhost-user, "Communication"): making connections, reading requests and
 * sending replies, without ever waiting for the peer. Apart from the functions in the header, all
 * of this runs on the control thread.
 */

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include <rte_debug.h>

#include "back_channel.h"
#include "device/lifecycle.h"
#include "dispatch.h"
#include "endpoint.h"
#include "postcopy.h"

#define RETRY_MS 40
#define DEFERRAL_MS 1
/* How often the log repeats that a client still cannot connect. */
#define REMINDER_MS (10 * 60 * 1000)

static void
report_shortage(struct endpoint *endpoint, const char *action, int error)
{
	endpoint->device->counters[VHOST_RESOURCE_FAILURES]++;
	report_error(&endpoint->device->reporter, action,
		     "cannot %s: %s; raise the process's limits, or free some memory", action,
		     strerror(-error));
}

static int
watch_if(bool wanted, struct loop_watch *watch, int fd, uint32_t events)
{
	if (wanted && fd >= 0)
		return loop_watch(watch, fd, events);
	loop_unwatch(watch);
	return 0;
}

/* Watch exactly what the state calls for. What fails is tried again shortly. */
static void
update_watches(struct endpoint *endpoint)
{
	const bool within_limit = !rate_limit_is_reached(&endpoint->limit);
	int error = watch_if(within_limit && !endpoint->deferral.armed, &endpoint->connection,
			     endpoint->connection_fd, endpoint->reply_waiting ? EPOLLOUT : EPOLLIN);

	if (error == 0)
		error = watch_if(within_limit && !endpoint->retry.armed, &endpoint->listener,
				 endpoint->listener_fd, EPOLLIN);
	if (error != 0) {
		report_shortage(endpoint, "watch the socket", error);
		loop_timer_start(&endpoint->retry, RETRY_MS);
	}
}

static void
end_throttling(struct loop_timer *timer)
{
	update_watches(container_of(timer, struct endpoint, limit.timer));
}

/* Count a message or a connection against the peer's rate limit. */
static void
count_event(struct endpoint *endpoint)
{
	if (!rate_limit_count(&endpoint->limit))
		return;
	endpoint->device->counters[VHOST_THROTTLED]++;
	report_error(
		&endpoint->device->reporter, &endpoint->limit,
		"throttled: over %d messages in %d ms, so the rest must wait; check the front end",
		RATE_LIMIT_EVENTS, RATE_LIMIT_PERIOD_MS);
	update_watches(endpoint);
}

/* Serve a connected socket, taking it over. */
static void
begin_connection(struct endpoint *endpoint, int fd)
{
	RTE_ASSERT(endpoint->connection_fd < 0);
	endpoint->connection_fd = fd;
	endpoint->device->is_connected = true;
	endpoint->device->counters[VHOST_CONNECTIONS]++;
	report_news(&endpoint->device->reporter, "front end connected");
	update_watches(endpoint);
	/* There is nothing to pause yet, but this is how the layer above hears of changes. */
	vhost_device_pause(endpoint->device);
	vhost_device_resume(endpoint->device);
}

/* Forget all that the front end has set up, without touching guest memory. */
static void
end_session(struct endpoint *endpoint)
{
	struct vhost_device *device = endpoint->device;
	struct front_end *front_end = &endpoint->front_end;

	vhost_device_pause(device);
	postcopy_end(device);
	notifier_close(&front_end->back_channel);
	front_end->protocol_features = 0;
	front_end->protocol_features_set = false;
	vhost_device_clear_session(device);
	device->is_connected = false;
	vhost_device_resume(device);
}

/* End the connection, if there is one, and wait for the next. */
static void
end_connection(struct endpoint *endpoint)
{
	const int fd = endpoint->connection_fd;

	if (fd < 0)
		return;
	loop_unwatch(&endpoint->connection);
	endpoint->connection_fd = -1;
	endpoint->reply_waiting = false;
	loop_timer_stop(&endpoint->deferral);
	message_clear(&endpoint->message);
	end_session(endpoint);
	/* Only now, since the peer may take the hang-up to mean that we have left its rings. */
	message_close_socket(fd);
	report_news(&endpoint->device->reporter, "front end disconnected");
	if (endpoint->is_client)
		loop_timer_start(&endpoint->retry, RETRY_MS);
}

/* While a reply waits for room, no further request is read. Return false to hang up. */
static bool
send_reply(struct endpoint *endpoint)
{
	struct message *reply = &endpoint->message;
	int error = message_send(endpoint->connection_fd, &reply->header, &reply->payload,
				 reply->fd_count > 0 ? reply->fds[0] : -1);

	endpoint->reply_waiting = error == -EAGAIN;
	if (!endpoint->reply_waiting)
		message_clear(reply);
	update_watches(endpoint);
	return error == 0 || error == -EAGAIN;
}

/* Serve the complete request in `message`, or put it off. Return false to hang up. */
static bool
serve_request(struct endpoint *endpoint)
{
	const enum dispatch_result result = dispatch(endpoint->device, &endpoint->message);

	if (result == DISPATCH_REPLY)
		return send_reply(endpoint);
	if (result == DISPATCH_LATER)
		loop_timer_start(&endpoint->deferral, DEFERRAL_MS);
	else
		message_clear(&endpoint->message);
	update_watches(endpoint);
	return result != DISPATCH_HANG_UP;
}

/* Read on, and serve the request if that completes it. Return false to hang up. */
static bool
receive_request(struct endpoint *endpoint)
{
	struct message *message = &endpoint->message;

	switch (message_receive(message, endpoint->connection_fd)) {
	case MESSAGE_INCOMPLETE:
		return true;
	case MESSAGE_HANGUP:
		return false;
	case MESSAGE_MALFORMED:
		dispatch_refuse_malformed(endpoint->device, message);
		return false;
	case MESSAGE_COMPLETE:
		break;
	}
	return serve_request(endpoint);
}

static void
end_deferral(struct loop_timer *timer)
{
	struct endpoint *endpoint = container_of(timer, struct endpoint, deferral);

	if (!serve_request(endpoint))
		end_connection(endpoint);
}

static void
connection_ready(struct loop_watch *watch)
{
	struct endpoint *endpoint = container_of(watch, struct endpoint, connection);

	if (!(endpoint->reply_waiting ? send_reply(endpoint) : receive_request(endpoint)))
		end_connection(endpoint);
	count_event(endpoint);
}

/* A hang-up counts as any event. */
static bool
connection_has(const struct endpoint *endpoint, short events)
{
	struct pollfd probe = {.fd = endpoint->connection_fd, .events = events};

	return poll(&probe, 1, 0) == 1;
}

static void
refuse_second_connection(struct endpoint *endpoint, int fd)
{
	message_close_socket(fd);
	endpoint->device->counters[VHOST_REFUSED_CONNECTIONS]++;
	report_error(&endpoint->device->reporter, &endpoint->listener,
		     "refused a second connection while a front end is connected; "
		     "give each guest a socket of its own");
}

static void
listener_ready(struct loop_watch *watch)
{
	struct endpoint *endpoint = container_of(watch, struct endpoint, listener);

	/* A front end that restarts can be back before we have noticed that it left. */
	if (vhost_is_connected(endpoint->device) && connection_has(endpoint, POLLHUP)) {
		end_connection(endpoint);
		return;
	}

	int fd = accept4(watch->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

	if (fd >= 0 && vhost_is_connected(endpoint->device)) {
		refuse_second_connection(endpoint, fd);
	} else if (fd >= 0) {
		begin_connection(endpoint, fd);
	} else if (errno != EAGAIN && errno != ECONNABORTED && errno != EINTR) {
		report_shortage(endpoint, "accept a connection", -errno);
		loop_timer_start(&endpoint->retry, RETRY_MS);
		update_watches(endpoint);
	}
	count_event(endpoint);
}

static const char *
connect_advice(const struct socket_file *file, int error)
{
	switch (error) {
	case -ENOENT:
		return socket_file_has_directory(file) ?
			       "there is no socket yet, so start the front end as the server on this path" :
			       "its directory does not exist, so create that or correct the path";
	case -ECONNREFUSED:
		return "nobody listens there, so start the front end as the server";
	case -EAGAIN:
		return "the front end accepts no connections, so check that it is not stuck or in use";
	default:
		return "check the path and its permissions";
	}
}

/*
 * A guest may be off for months, so each cause is logged once and then rarely. A front end that is
 * merely absent is no error, and must not displace the port's last one.
 */
static void
report_connect_failure(struct endpoint *endpoint, int error)
{
	struct reporter *reporter = &endpoint->device->reporter;
	const uint64_t now = loop_now_ms();
	const uint64_t quiet_ms =
		error == endpoint->connect_error ? REMINDER_MS : REPORT_INTERVAL_MS;
	char text[sizeof(reporter->last_error)];

	if (endpoint->connect_error_ms != 0 && now - endpoint->connect_error_ms < quiet_ms)
		return;
	endpoint->connect_error = error;
	endpoint->connect_error_ms = now;
	snprintf(text, sizeof(text), "cannot connect to %s: %s; %s",
		 endpoint->file.address.sun_path, strerror(-error),
		 connect_advice(&endpoint->file, error));
	if (error == -ECONNREFUSED ||
	    (error == -ENOENT && socket_file_has_directory(&endpoint->file)))
		report_waiting(reporter, RTE_LOG_WARNING, "%s", text);
	else
		report_error(reporter, &endpoint->retry, "%s", text);
}

static void
try_to_connect(struct endpoint *endpoint)
{
	int result = socket_file_connect(&endpoint->file);

	if (result >= 0) {
		endpoint->connect_error = 0;
		begin_connection(endpoint, result);
		return;
	}
	if (result == -EMFILE || result == -ENFILE || result == -ENOMEM)
		report_shortage(endpoint, "connect", result);
	else
		report_connect_failure(endpoint, result);
	loop_timer_start(&endpoint->retry, RETRY_MS);
}

static void
retry(struct loop_timer *timer)
{
	struct endpoint *endpoint = container_of(timer, struct endpoint, retry);

	if (endpoint->is_client && !vhost_is_connected(endpoint->device))
		try_to_connect(endpoint);
	else
		update_watches(endpoint);
}

static const char *
listen_advice(int error)
{
	if (error == -EADDRINUSE)
		return "another process listens there, so stop it or choose another path";
	if (error == -ENOTSOCK)
		return "the path is not a socket and is left alone, so move it or choose another";
	return "check the directory, its permissions and the socket's group";
}

int
endpoint_open(struct endpoint *endpoint)
{
	const char *path = endpoint->file.address.sun_path;

	if (endpoint->is_client) {
		endpoint->device->is_open = true;
		report_news(&endpoint->device->reporter, "connecting to %s", path);
		loop_timer_start(&endpoint->retry, 0);
		return 0;
	}

	int result = socket_file_listen(&endpoint->file);

	if (result < 0) {
		report_error(&endpoint->device->reporter, &endpoint->file,
			     "cannot listen on %s: %s; %s", path, strerror(-result),
			     listen_advice(result));
		return result;
	}
	endpoint->device->is_open = true;
	endpoint->listener_fd = result;
	report_news(&endpoint->device->reporter, "listening on %s", path);
	update_watches(endpoint);
	return 0;
}

static int
socket_option(int fd, int name)
{
	int value;
	socklen_t size = sizeof(value);

	return getsockopt(fd, SOL_SOCKET, name, &value, &size) == 0 ? value : -1;
}

int
endpoint_adopt(struct endpoint *endpoint, int fd)
{
	if (socket_option(fd, SO_DOMAIN) != AF_UNIX || socket_option(fd, SO_TYPE) != SOCK_STREAM) {
		report_error(&endpoint->device->reporter, &endpoint->file,
			     "fd %d is not a Unix stream socket; pass one that is listening or "
			     "connected",
			     fd);
		return -ENOTSOCK;
	}

	int copy = fcntl(fd, F_DUPFD_CLOEXEC, 0);

	if (copy < 0) {
		int error = -errno;

		report_shortage(endpoint, "copy the socket's fd", error);
		return error;
	}
	fcntl(copy, F_SETFL, O_NONBLOCK);
	endpoint->device->is_open = true;
	endpoint->is_client = false;
	if (socket_option(copy, SO_ACCEPTCONN) == 1)
		endpoint->listener_fd = copy;
	else
		begin_connection(endpoint, copy);
	update_watches(endpoint);
	return 0;
}

static struct endpoint *
endpoint_of(const struct vhost_device *device)
{
	return container_of(front_end_of(device), struct endpoint, front_end);
}

static bool
has_input(const struct vhost_device *device)
{
	return connection_has(endpoint_of(device), POLLIN);
}

static void
disconnect(struct vhost_device *device)
{
	end_connection(endpoint_of(device));
}

static const struct vhost_transport_ops transport_ops = {
	.iotlb_miss = back_channel_iotlb_miss,
	.call = back_channel_call,
	.ring_error = back_channel_ring_error,
	.config_changed = back_channel_config_changed,
	.has_input = has_input,
	.disconnect = disconnect,
};

void
endpoint_init(struct endpoint *endpoint, struct vhost_device *device)
{
	device->transport = &transport_ops;
	device->transport_state = &endpoint->front_end;
	endpoint->device = device;
	endpoint->listener_fd = -1;
	endpoint->connection_fd = -1;
	endpoint->listener.ready = listener_ready;
	endpoint->connection.ready = connection_ready;
	endpoint->retry.expired = retry;
	endpoint->deferral.expired = end_deferral;
	endpoint->limit.timer.expired = end_throttling;
}

void
endpoint_close(struct endpoint *endpoint)
{
	socket_file_remove(&endpoint->file);
	end_connection(endpoint);
	loop_timer_stop(&endpoint->retry);
	loop_timer_stop(&endpoint->limit.timer);
	loop_unwatch(&endpoint->listener);
	if (endpoint->listener_fd >= 0)
		close(endpoint->listener_fd);
	endpoint->listener_fd = -1;
	endpoint->device->is_open = false;
}
