/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "dispatch.h"
#include "endpoint.h"
#include "ring.h"

#define RETRY_MS 40
#define DEFERRAL_MS 1
/* Starting 128 queue pairs takes about 3000 messages. */
#define WINDOW_EVENTS 5000
#define WINDOW_MS 100

#define device_of(pointer, member) container_of(pointer, struct vhost_device, endpoint.member)

static void
report_shortage(struct vhost_device *device, const char *action, int error)
{
	device->counters[VHOST_RESOURCE_FAILURES]++;
	report_error(&device->reporter, action,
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
update_watches(struct vhost_device *device)
{
	struct vhost_endpoint *endpoint = &device->endpoint;
	const bool attentive = !endpoint_is_throttled(device);
	int error = watch_if(attentive && !endpoint->deferral.armed, &endpoint->connection,
			     endpoint->connection_fd, endpoint->reply_waiting ? EPOLLOUT : EPOLLIN);

	if (error == 0)
		error = watch_if(attentive && !endpoint->retry.armed, &endpoint->listener,
				 endpoint->listener_fd, EPOLLIN);
	if (error != 0) {
		report_shortage(device, "watch the socket", error);
		loop_timer_start(&endpoint->retry, RETRY_MS);
	}
}

static void
update_all_watches(struct vhost_device *device)
{
	struct vhost_ring *ring;

	update_watches(device);
	VHOST_FOREACH_RING(ring, device)
		vhost_ring_watch_kicks(ring);
}

static void
end_throttling(struct loop_timer *timer)
{
	update_all_watches(device_of(timer, throttle));
}

void
endpoint_charge(struct vhost_device *device)
{
	struct vhost_endpoint *endpoint = &device->endpoint;
	const uint64_t now = loop_now_ms();

	if (now >= endpoint->window_end_ms) {
		endpoint->window_end_ms = now + WINDOW_MS;
		endpoint->window_events = 0;
	}
	if (++endpoint->window_events != WINDOW_EVENTS)
		return;
	device->counters[VHOST_THROTTLED]++;
	report_error(&device->reporter, &endpoint->throttle,
		     "throttled: over %d messages and kicks in %d ms, so the rest must wait; "
		     "check the front end and the guest's driver",
		     WINDOW_EVENTS, WINDOW_MS);
	loop_timer_start(&endpoint->throttle, endpoint->window_end_ms - now);
	update_all_watches(device);
}

static void
begin_connection(struct vhost_device *device, int fd)
{
	device->endpoint.connection_fd = fd;
	device->counters[VHOST_CONNECTIONS]++;
	report_news(&device->reporter, "front end connected");
	update_watches(device);
	/* There is nothing to pause yet, but this is how the layer above hears of changes. */
	vhost_device_pause(device);
	vhost_device_resume(device);
}

void
endpoint_disconnect(struct vhost_device *device)
{
	struct vhost_endpoint *endpoint = &device->endpoint;
	const int fd = endpoint->connection_fd;

	if (fd < 0)
		return;
	loop_unwatch(&endpoint->connection);
	endpoint->connection_fd = -1;
	endpoint->reply_waiting = false;
	loop_timer_stop(&endpoint->deferral);
	message_clear(&endpoint->message);
	vhost_device_end_session(device);
	/* Only now, since the peer may take the hang-up to mean that we have left its rings. */
	message_close_socket(fd);
	report_news(&device->reporter, "front end disconnected");
	if (endpoint->is_client)
		loop_timer_start(&endpoint->retry, RETRY_MS);
}

/* While a reply waits for room, no further request is read. Return false to hang up. */
static bool
send_reply(struct vhost_device *device)
{
	struct vhost_endpoint *endpoint = &device->endpoint;
	struct message *reply = &endpoint->message;
	int error = message_send(endpoint->connection_fd, &reply->header, &reply->payload,
				 reply->fd_count > 0 ? reply->fds[0] : -1);

	endpoint->reply_waiting = error == -EAGAIN;
	if (!endpoint->reply_waiting)
		message_clear(reply);
	update_watches(device);
	return error == 0 || error == -EAGAIN;
}

/* These two return false to hang up. */
static bool
serve_request(struct vhost_device *device)
{
	struct vhost_endpoint *endpoint = &device->endpoint;
	const enum dispatch_result result = dispatch(device, &endpoint->message);

	if (result == DISPATCH_REPLY)
		return send_reply(device);
	if (result == DISPATCH_LATER)
		loop_timer_start(&endpoint->deferral, DEFERRAL_MS);
	else
		message_clear(&endpoint->message);
	update_watches(device);
	return result != DISPATCH_HANG_UP;
}

static bool
receive_request(struct vhost_device *device)
{
	struct message *message = &device->endpoint.message;

	switch (message_receive(message, device->endpoint.connection_fd)) {
	case MESSAGE_INCOMPLETE:
		return true;
	case MESSAGE_HANGUP:
		return false;
	case MESSAGE_MALFORMED:
		dispatch_refuse_malformed(device, message);
		return false;
	case MESSAGE_COMPLETE:
		break;
	}
	return serve_request(device);
}

static void
end_deferral(struct loop_timer *timer)
{
	struct vhost_device *device = device_of(timer, deferral);

	if (!serve_request(device))
		endpoint_disconnect(device);
}

static void
connection_ready(struct loop_watch *watch)
{
	struct vhost_device *device = device_of(watch, connection);

	if (!(device->endpoint.reply_waiting ? send_reply(device) : receive_request(device)))
		endpoint_disconnect(device);
	endpoint_charge(device);
}

/* A hang-up counts as any event. */
static bool
connection_has(const struct vhost_device *device, short events)
{
	struct pollfd probe = {.fd = device->endpoint.connection_fd, .events = events};

	return poll(&probe, 1, 0) == 1;
}

bool
endpoint_has_input(const struct vhost_device *device)
{
	return connection_has(device, POLLIN);
}

static void
refuse_second_connection(struct vhost_device *device, int fd)
{
	message_close_socket(fd);
	device->counters[VHOST_REFUSED_CONNECTIONS]++;
	report_error(&device->reporter, &device->endpoint.listener,
		     "refused a second connection while a front end is connected; "
		     "give each guest a socket of its own");
}

static void
listener_ready(struct loop_watch *watch)
{
	struct vhost_device *device = device_of(watch, listener);

	/* A front end that restarts can be back before we have noticed that it left. */
	if (vhost_is_connected(device) && connection_has(device, POLLHUP)) {
		endpoint_disconnect(device);
		return;
	}

	int fd = accept4(watch->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

	if (fd >= 0 && vhost_is_connected(device)) {
		refuse_second_connection(device, fd);
	} else if (fd >= 0) {
		begin_connection(device, fd);
	} else if (errno != EAGAIN && errno != ECONNABORTED && errno != EINTR) {
		report_shortage(device, "accept a connection", -errno);
		loop_timer_start(&device->endpoint.retry, RETRY_MS);
		update_watches(device);
	}
	endpoint_charge(device);
}

static void
try_to_connect(struct vhost_device *device)
{
	struct vhost_endpoint *endpoint = &device->endpoint;
	int result = socket_file_connect(&endpoint->file);

	if (result >= 0) {
		begin_connection(device, result);
		return;
	}
	if (result == -EMFILE || result == -ENFILE || result == -ENOMEM)
		report_shortage(device, "connect", result);
	else if (result != -ENOENT && result != -ECONNREFUSED && result != -EAGAIN)
		report_error(&device->reporter, &endpoint->retry,
			     "cannot connect to %s: %s; check the path and its permissions",
			     endpoint->file.address.sun_path, strerror(-result));
	loop_timer_start(&endpoint->retry, RETRY_MS);
}

static void
retry(struct loop_timer *timer)
{
	struct vhost_device *device = device_of(timer, retry);

	if (device->endpoint.is_client && !vhost_is_connected(device))
		try_to_connect(device);
	else
		update_watches(device);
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
endpoint_open(struct vhost_device *device)
{
	struct vhost_endpoint *endpoint = &device->endpoint;
	const char *path = endpoint->file.address.sun_path;

	if (endpoint->is_client) {
		endpoint->is_open = true;
		report_news(&device->reporter, "connecting to %s", path);
		loop_timer_start(&endpoint->retry, 0);
		return 0;
	}

	int result = socket_file_listen(&endpoint->file);

	if (result < 0) {
		report_error(&device->reporter, &endpoint->file, "cannot listen on %s: %s; %s",
			     path, strerror(-result), listen_advice(result));
		return result;
	}
	endpoint->is_open = true;
	endpoint->listener_fd = result;
	report_news(&device->reporter, "listening on %s", path);
	update_watches(device);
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
endpoint_adopt(struct vhost_device *device, int fd)
{
	struct vhost_endpoint *endpoint = &device->endpoint;

	if (socket_option(fd, SO_DOMAIN) != AF_UNIX || socket_option(fd, SO_TYPE) != SOCK_STREAM) {
		report_error(&device->reporter, &endpoint->file,
			     "fd %d is not a Unix stream socket; pass one that is listening or "
			     "connected",
			     fd);
		return -ENOTSOCK;
	}

	int copy = fcntl(fd, F_DUPFD_CLOEXEC, 0);

	if (copy < 0) {
		int error = -errno;

		report_shortage(device, "copy the socket's fd", error);
		return error;
	}
	fcntl(copy, F_SETFL, O_NONBLOCK);
	endpoint->is_open = true;
	endpoint->is_client = false;
	if (socket_option(copy, SO_ACCEPTCONN) == 1)
		endpoint->listener_fd = copy;
	else
		begin_connection(device, copy);
	update_watches(device);
	return 0;
}

void
endpoint_init(struct vhost_device *device)
{
	struct vhost_endpoint *endpoint = &device->endpoint;

	endpoint->listener_fd = -1;
	endpoint->connection_fd = -1;
	endpoint->listener.ready = listener_ready;
	endpoint->connection.ready = connection_ready;
	endpoint->retry.expired = retry;
	endpoint->deferral.expired = end_deferral;
	endpoint->throttle.expired = end_throttling;
}

void
endpoint_close(struct vhost_device *device)
{
	struct vhost_endpoint *endpoint = &device->endpoint;

	socket_file_remove(&endpoint->file);
	endpoint_disconnect(device);
	loop_timer_stop(&endpoint->retry);
	loop_timer_stop(&endpoint->throttle);
	loop_unwatch(&endpoint->listener);
	if (endpoint->listener_fd >= 0)
		close(endpoint->listener_fd);
	endpoint->listener_fd = -1;
	endpoint->is_open = false;
}
