/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <errno.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "back_channel.h"
#include "endpoint.h"
#include "postcopy.h"
#include "ring.h"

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
		vhost_ring_settle(ring);
		missing |= ring->wait == RING_WAITS_FOR_IOTLB;
	}
	if (missing)
		loop_timer_start(&device->miss_retry, MISS_RETRY_MS);
	else
		loop_timer_stop(&device->miss_retry);
	device->ops->resume(device);
}

static void
settle_rings(struct vhost_device *device)
{
	vhost_device_pause(device);
	vhost_device_resume(device);
}

static void
retry_misses(struct loop_timer *timer)
{
	settle_rings(container_of(timer, struct vhost_device, miss_retry));
}

void
vhost_device_end_session(struct vhost_device *device)
{
	struct vhost_session *session = &device->session;

	vhost_device_pause(device);
	for (uint16_t i = 0; i < session->ring_count; i++)
		vhost_ring_free(session->rings[i]);
	postcopy_end(session);
	iotlb_clear(&session->iotlb);
	guest_memory_clear(&session->memory);
	mapping_release(session->log);
	notifier_close(&session->log_notifier);
	notifier_close(&session->back_channel);
	memset(session, 0, sizeof(*session));
	vhost_device_resume(device);
}

void
vhost_device_alert(struct vhost_device *device)
{
	eventfd_write(device->doorbell.fd, 1);
}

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
	endpoint_disconnect(device);
}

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
		settle_rings(device);
}

/* Memory comes first: a fault leaves zeros behind, which can look like any other trouble. */
static void
answer_doorbell(struct loop_watch *watch)
{
	struct vhost_device *device = container_of(watch, struct vhost_device, doorbell);
	eventfd_t count;

	eventfd_read(watch->fd, &count);
	check_memory(device);
	check_rings(device);
	device->ops->alerted(device);
}

void
vhost_device_set_config(struct vhost_device *device, const struct virtio_net_config *config)
{
	if (memcmp(&device->config, config, sizeof(*config)) == 0)
		return;
	device->config = *config;
	device->session.config_written = false;
	if (vhost_has_protocol(device, VHOST_USER_PROTOCOL_F_CONFIG))
		back_channel_config_changed(device);
}

int
vhost_device_init(struct vhost_device *device, const struct vhost_device_ops *ops)
{
	int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);

	if (fd < 0)
		return -errno;
	device->ops = ops;
	device->doorbell.ready = answer_doorbell;
	device->miss_retry.expired = retry_misses;
	endpoint_init(device);

	int error = loop_watch(&device->doorbell, fd, EPOLLIN);

	if (error != 0)
		close(fd);
	return error;
}

void
vhost_device_destroy(struct vhost_device *device)
{
	endpoint_close(device);
	loop_timer_stop(&device->miss_retry);
	loop_unwatch(&device->doorbell);
	close(device->doorbell.fd);
}
