/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A VDUSE device's thread, and its life from open to close.
 *
 * The kernel gives up on a device for good if a request goes unanswered for 30 s. The control
 * thread runs the application's callbacks, which may take any time, so each device has a thread of
 * its own. That one needs the loop's lock too, which a burst that is stuck on another port can keep
 * from it. It then answers without the lock, and catches up afterwards.
 */

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <rte_string_fns.h>

#include "driver.h"
#include "node.h"
#include "requests.h"
#include "vduse.h"

#define LOCK_PATIENCE_MS 3000
/* How often we try to replace a broken device, or to catch up. */
#define RETRY_MS 100

/* What the thread carries from one turn to the next. */
struct turn {
	bool is_behind;	 /* Requests have been answered without being acted on. */
	bool is_broken;	 /* The node has said so. */
	bool is_woken;	 /* `wake_fd` has been signalled. */
	bool is_limited; /* The driver has reached the limit on its rate. */
};

static void
wake(const struct vduse *vduse)
{
	eventfd_write(vduse->wake_fd, 1);
}

static void
report_broken(struct vduse *vduse)
{
	vduse->device->counters[VHOST_REFUSED_CONNECTIONS]++;
	report_error(&vduse->device->reporter, &vduse->fd,
		     "%s is broken, as a request of the kernel's went unanswered; run "
		     "'vdpa dev del %s', and add the device again",
		     vduse->path, vduse_name(vduse));
}

/* Open the node, and join any driver that is there. A broken device is left for the thread. */
static int
attach(struct vduse *vduse)
{
	const int error = vduse_node_open(vduse);

	if (error == -ENOTRECOVERABLE) {
		report_broken(vduse);
		return 0;
	}
	if (error == 0)
		vduse_driver_rejoin(vduse, vduse_driver_probe_status(vduse));
	return error;
}

static void
detach(struct vduse *vduse)
{
	vduse_driver_set_status(vduse, 0);
	vduse_node_close(vduse);
}

static void
catch_up(struct vduse *vduse)
{
	vduse->device->counters[VHOST_REFUSED_MESSAGES]++;
	report_error(&vduse->device->reporter, &vduse->thread,
		     "answered the kernel without acting, as another port held ours up for %d s; "
		     "look for a guest whose memory stalls",
		     LOCK_PATIENCE_MS / 1000);
	vduse_driver_rejoin(vduse, vduse->status);
}

/* Count a turn against the driver's rate limit. Return whether that is reached. */
static bool
count_turn(struct vduse *vduse)
{
	if (!rate_limit_count(&vduse->limit))
		return false;
	vduse->device->counters[VHOST_THROTTLED]++;
	report_error(&vduse->device->reporter, &vduse->limit,
		     "throttled: over %d requests and kicks in %d ms, so the rest must wait; check "
		     "the driver",
		     RATE_LIMIT_EVENTS, RATE_LIMIT_PERIOD_MS);
	return true;
}

/* The thread sits the period out by itself. */
static void
end_throttling(struct loop_timer *timer __rte_unused)
{
}

/* With the lock: do what is due, other than a request. */
static void
attend(struct vduse *vduse, struct turn *turn)
{
	if (turn->is_broken) {
		report_broken(vduse);
		detach(vduse);
	} else if (turn->is_behind) {
		catch_up(vduse);
	}
	if (vduse->fd < 0 && vduse_node_destroy(vduse) == 0)
		attach(vduse);
	if (atomic_exchange(&vduse->missed, false))
		vduse_driver_remap(vduse, true);
	if (turn->is_woken && vduse_driver_kicked(vduse))
		wake(vduse);
	*turn = (struct turn){.is_limited = count_turn(vduse)};
}

/*
 * Without the lock. A step toward DRIVER_OK promises nothing, and is granted. The other requests
 * would promise that we have stopped, so they fail, which unlike silence leaves the device usable.
 */
static bool
answer_blindly(struct vduse *vduse, const struct vduse_dev_request *request)
{
	if (request->type != VDUSE_SET_STATUS)
		return false;
	vduse->status = request->s.status;
	return vduse->status != 0;
}

/* Without the lock: sleep until there is something to do. Return whether that is a request. */
static bool
await_work(struct vduse *vduse, struct turn *turn, struct vduse_dev_request *request)
{
	struct pollfd fds[] = {{vduse->fd, POLLIN, 0}, {vduse->wake_fd, POLLIN, 0}};
	const bool has_work = turn->is_behind || turn->is_broken || turn->is_woken;
	eventfd_t count;

	if (turn->is_limited)
		poll(NULL, 0, RATE_LIMIT_PERIOD_MS);
	poll(fds, RTE_DIM(fds), has_work ? 0 : vduse->fd < 0 ? RETRY_MS : -1);
	turn->is_woken |= eventfd_read(vduse->wake_fd, &count) == 0;
	turn->is_broken |= (fds[0].revents & (POLLERR | POLLHUP)) != 0;
	return !turn->is_broken && (fds[0].revents & POLLIN) != 0 &&
	       read(vduse->fd, request, sizeof(*request)) == sizeof(*request);
}

/* This fails only if the driver has been killed meanwhile, or the device has broken. */
static bool
respond(const struct vduse *vduse, struct vduse_dev_response *response, bool success)
{
	response->result = success ? VDUSE_REQ_RESULT_OK : VDUSE_REQ_RESULT_FAILED;
	return write(vduse->fd, response, sizeof(*response)) == sizeof(*response);
}

static void
take_turn(struct vduse *vduse, struct turn *turn)
{
	struct vduse_dev_request request = {0};
	const bool has_request = await_work(vduse, turn, &request);
	struct vduse_dev_response response = {.request_id = request.request_id};

	if (!loop_lock_within(turn->is_behind ? RETRY_MS : LOCK_PATIENCE_MS)) {
		turn->is_behind |= has_request;
		if (has_request)
			respond(vduse, &response, answer_blindly(vduse, &request));
		return;
	}
	attend(vduse, turn);
	if (has_request)
		respond(vduse, &response, vduse_request_serve(vduse, &request, &response));
	vduse->status = vduse->device->session.status;
	loop_unlock();
}

static void *
run(void *arg)
{
	struct vduse *vduse = arg;
	struct turn turn = {0};

	while (!vduse->closing)
		take_turn(vduse, &turn);
	return NULL;
}

static bool
iotlb_miss(struct vhost_device *device, uint64_t iova __rte_unused, uint8_t access __rte_unused)
{
	struct vduse *vduse = device->transport_state;

	vduse->missed = true;
	wake(vduse);
	return true;
}

static bool
call(struct vhost_device *device, uint16_t ring)
{
	return vduse_driver_interrupt(device->transport_state, ring);
}

/* VDUSE has no way to set DEVICE_NEEDS_RESET. */
static void
ring_error(struct vhost_device *device __rte_unused, uint16_t ring __rte_unused)
{
}

static void
config_changed(struct vhost_device *device)
{
	vduse_driver_publish_config(device->transport_state);
}

/* No request enables a ring, and a driver waits for a control command before it relies on it. */
static bool
has_input(const struct vhost_device *device __rte_unused)
{
	return false;
}

static void
disconnect(struct vhost_device *device)
{
	vduse_driver_halt(device->transport_state);
}

static const struct vhost_transport_ops transport_ops = {
	.iotlb_miss = iotlb_miss,
	.call = call,
	.ring_error = ring_error,
	.config_changed = config_changed,
	.has_input = has_input,
	.disconnect = disconnect,
};

bool
vduse_is_path(const char *path)
{
	return strncmp(path, VDUSE_DIRECTORY, strlen(VDUSE_DIRECTORY)) == 0;
}

void
vduse_init(struct vduse *vduse, struct vhost_device *device, const char *path)
{
	device->transport = &transport_ops;
	device->transport_state = vduse;
	device->config.status = VIRTIO_NET_S_LINK_UP;
	vduse->device = device;
	vduse->fd = -1;
	vduse->limit.timer.expired = end_throttling;
	rte_strlcpy(vduse->path, path, sizeof(vduse->path));
}

static int
report_shortage(struct vduse *vduse, int error)
{
	vduse->device->counters[VHOST_RESOURCE_FAILURES]++;
	report_error(&vduse->device->reporter, &vduse->wake_fd,
		     "cannot serve %s: %s; raise the process's limits, or free some memory",
		     vduse->path, strerror(-error));
	return error;
}

/* Without the thread. A driver that stays behind is told that its link is down. */
static void
leave(struct vduse *vduse)
{
	struct virtio_net_config config = vduse->device->config;

	config.status = 0;
	vhost_device_set_config(vduse->device, &config);
	detach(vduse);
	loop_timer_stop(&vduse->limit.timer);
	close(vduse->wake_fd);

	const int error = vduse_node_destroy(vduse);

	if (error == -EBUSY)
		report_error(
			&vduse->device->reporter, vduse->path,
			"%s stays, as it is attached to the vDPA bus; start again to serve it, "
			"and to remove it run 'vdpa dev del %s' before stopping",
			vduse->path, vduse_name(vduse));
	else if (error != 0)
		report_error(&vduse->device->reporter, vduse->path,
			     "%s stays: %s; keep access to " VDUSE_DIRECTORY
			     "control until the end",
			     vduse->path, strerror(-error));
}

int
vduse_open(struct vduse *vduse, const cpu_set_t *cpus)
{
	vduse->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (vduse->wake_fd < 0)
		return report_shortage(vduse, -errno);

	int error = attach(vduse);

	if (error != 0) {
		close(vduse->wake_fd);
		return error;
	}
	vduse->status = vduse->device->session.status;
	error = loop_create_thread(&vduse->thread, "sluice-vduse", cpus, run, vduse);
	if (error != 0) {
		leave(vduse);
		return report_shortage(vduse, error);
	}
	vduse->device->is_open = true;
	return 0;
}

void
vduse_close(struct vduse *vduse)
{
	if (!vduse->device->is_open)
		return;
	vduse->closing = true;
	wake(vduse);
	loop_unlock();
	pthread_join(vduse->thread, NULL);
	loop_lock();
	leave(vduse);
	vduse->device->is_open = false;
}

enum vduse_stage
vduse_stage(const struct vduse *vduse)
{
	if (vduse->fd < 0)
		return VDUSE_BROKEN;
	if (vduse_driver_runs(vduse))
		return VDUSE_STARTED;
	if (vhost_is_connected(vduse->device) || vduse_node_is_bound(vduse))
		return VDUSE_IDLE;
	return vduse_node_is_attached(vduse) ? VDUSE_UNBOUND : VDUSE_UNATTACHED;
}
