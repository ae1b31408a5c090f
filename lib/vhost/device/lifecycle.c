/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A device's life: set-up, changes under a pause, trouble found by the data path, and the end. */

#include <errno.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <rte_debug.h>

#include "kicks.h"
#include "lifecycle.h"
#include "ring_lifecycle.h"

/* How often a ring that cannot be found in the IOTLB is looked up again. */
#define MISS_RETRY_MS 100

void
vhost_device_pause(struct vhost_device *device)
{
	device->ops->pause(device);
}

void
vhost_device_resume(struct vhost_device *device)
{
	struct vhost_ring *ring;
	bool missing = false;

	VHOST_FOREACH_RING(ring, device) {
		vhost_ring_update(ring);
		missing |= ring->wait == RING_WAITS_FOR_IOTLB;
	}
	if (missing)
		loop_timer_start(&device->miss_retry, MISS_RETRY_MS);
	else
		loop_timer_stop(&device->miss_retry);
	device->ops->resume(device);
}

static void
update_rings(struct vhost_device *device)
{
	vhost_device_pause(device);
	vhost_device_resume(device);
}

static void
retry_misses(struct loop_timer *timer)
{
	update_rings(container_of(timer, struct vhost_device, miss_retry));
}

void
vhost_device_clear_session(struct vhost_device *device)
{
	struct vhost_session *session = &device->session;

	for (uint16_t i = 0; i < session->ring_count; i++)
		vhost_ring_free(session->rings[i]);
	iotlb_clear(&session->iotlb);
	guest_memory_clear(&session->memory);
	mapping_release(session->log);
	notifier_close(&session->log_notifier);
	memset(session, 0, sizeof(*session));
}

/* Drop a front end whose memory has faulted. The fault guard has put zeros in its place. */
static void
check_memory(struct vhost_device *device)
{
	const struct vhost_session *session = &device->session;
	const char *trouble;

	if (guest_memory_faulted(&session->memory))
		trouble = "guest memory; do not shrink its file, and keep enough huge pages free";
	else if (session->log != NULL && mapping_faulted(session->log))
		trouble = "the dirty log; do not shrink its file";
	else
		return;
	device->counters[VHOST_MEMORY_FAULTS]++;
	report_error(&device->reporter, trouble, "disconnecting after a memory fault in %s",
		     trouble);
	device->transport->disconnect(device);
}

/* Report what polling cores have flagged on their rings, and take broken rings from them. */
static void
check_rings(struct vhost_device *device)
{
	static const char overrun[] = "a write fell outside the dirty log, so migration would lose "
				      "it; the log must cover all guest memory";
	struct vhost_ring *ring;
	bool broken = false;

	VHOST_FOREACH_RING(ring, device) {
		broken |= vring_is_broken(&ring->virtq) && !ring->fault_reported;
		if (ring->virtq.log_overrun && !ring->overrun_reported) {
			ring->overrun_reported = true;
			device->counters[VHOST_LOG_OVERRUNS]++;
			report_error(&device->reporter, overrun, "%s", overrun);
		}
	}
	if (broken)
		update_rings(device);
}

/* Memory comes first: a fault leaves zeros behind, which can look like any other trouble. */
static void
handle_alert(struct loop_watch *watch)
{
	struct vhost_device *device = container_of(watch, struct vhost_device, alert);
	eventfd_t count;

	eventfd_read(watch->fd, &count);
	check_memory(device);
	check_rings(device);
	device->ops->alerted(device);
}

int
vhost_device_init(struct vhost_device *device, const struct vhost_device_ops *ops)
{
	int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);

	if (fd < 0)
		return -errno;
	device->ops = ops;
	device->alert.ready = handle_alert;
	device->miss_retry.expired = retry_misses;
	vhost_kicks_init(device);

	int error = loop_watch(&device->alert, fd, EPOLLIN);

	if (error != 0)
		close(fd);
	return error;
}

void
vhost_device_destroy(struct vhost_device *device)
{
	RTE_ASSERT(!device->is_open && device->session.ring_count == 0);
	loop_timer_stop(&device->kick_limit.timer);
	loop_timer_stop(&device->miss_retry);
	loop_unwatch(&device->alert);
	close(device->alert.fd);
}
