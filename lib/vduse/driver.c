/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The kernel records the driver's features and rings itself, and tells us only of the status. So at
 * DRIVER_OK we ask for everything, and a process that takes a device over does just the same.
 */

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <rte_ether.h>

#include "control_queue.h"
#include "device/kicks.h"
#include "device/lifecycle.h"
#include "device/ring_lifecycle.h"
#include "driver.h"
#include "iova.h"
#include "packed.h"

#define STATUS_RUNNING \
	(VIRTIO_CONFIG_S_ACKNOWLEDGE | VIRTIO_CONFIG_S_DRIVER | VIRTIO_CONFIG_S_FEATURES_OK | \
	 VIRTIO_CONFIG_S_DRIVER_OK)
#define INTERRUPT_RETRY_MS 10

/*
 * The kernel's one sleeping lock here is contended only by a reset, which begins once we have
 * answered it, and so have stopped.
 */
bool
vduse_driver_interrupt(const struct vduse *vduse, uint32_t ring)
{
	return ioctl(vduse->fd, VDUSE_VQ_INJECT_IRQ, &ring) == 0;
}

static bool
interrupt_for_config(const struct vduse *vduse)
{
	return ioctl(vduse->fd, VDUSE_DEV_INJECT_CONFIG_IRQ, NULL) == 0;
}

/* The kernel takes an interrupt only while the status has DRIVER_OK. */
uint8_t
vduse_driver_probe_status(const struct vduse *vduse)
{
	return interrupt_for_config(vduse) ? STATUS_RUNNING : 0;
}

/* It records that status some time after our answer, so a new ring's first ones may be lost. */
static void
repeat_interrupts(struct loop_timer *timer)
{
	struct vduse *vduse = container_of(timer, struct vduse, interrupt);
	struct vhost_ring *ring;

	if (!interrupt_for_config(vduse)) {
		loop_timer_start(timer, INTERRUPT_RETRY_MS);
		return;
	}
	VHOST_FOREACH_RING(ring, vduse->device)
		vduse_driver_interrupt(vduse, ring->index);
}

static void
write_config(const struct vduse *vduse, size_t offset, const void *value, size_t length)
{
	union {
		struct vduse_config_data head;
		uint8_t room[sizeof(struct vduse_config_data) + sizeof(struct virtio_net_config)];
	} request = {.head = {.offset = offset, .length = length}};

	memcpy(request.room + sizeof(request.head), value, length);
	ioctl(vduse->fd, VDUSE_DEV_SET_CONFIG, &request);
}

/* A device that we took over keeps its count of pairs, and the values that we have none for. */
void
vduse_driver_publish_config(struct vduse *vduse)
{
	const struct virtio_net_config *config = &vduse->device->config;
	const uint16_t status = config->status, mtu = config->mtu;
	struct rte_ether_addr mac;

	if (vduse->fd < 0 || vduse->is_foreign)
		return;
	memcpy(&mac, config->mac, sizeof(mac));
	if (!rte_is_zero_ether_addr(&mac))
		write_config(vduse, offsetof(struct virtio_net_config, mac), &mac, sizeof(mac));
	if (mtu != 0)
		write_config(vduse, offsetof(struct virtio_net_config, mtu), &mtu, sizeof(mtu));
	write_config(vduse, offsetof(struct virtio_net_config, status), &status, sizeof(status));
	interrupt_for_config(vduse);
}

/* Read the driver's features. Return false, having logged why, if we cannot serve them. */
static bool
read_features(struct vduse *vduse, uint64_t *features)
{
	struct vhost_device *device = vduse->device;

	*features = 0;
	ioctl(vduse->fd, VDUSE_DEV_GET_FEATURES, features);

	const uint64_t excess = *features & ~device->offered_features;

	vduse->is_foreign = excess != 0;
	if (excess == 0)
		return true;
	device->counters[VHOST_REFUSED_MESSAGES]++;
	report_error(&device->reporter, &vduse->is_foreign,
		     "the driver has features 0x%" PRIx64 " that the port does not offer; "
		     "restart with the options that created the device, or after "
		     "'vdpa dev del %s'",
		     excess, vduse_name(vduse));
	return false;
}

static void
report_shortage(struct vhost_device *device, uint32_t index)
{
	device->counters[VHOST_RESOURCE_FAILURES]++;
	report_error(&device->reporter, &device->counters[VHOST_RESOURCE_FAILURES],
		     "cannot start ring %u: %s; raise the process's limits, and reload the driver",
		     index, strerror(errno));
}

/* Ask about a ring. Return whether the driver has set it up, and legally. */
static bool
read_ring(struct vduse *vduse, uint32_t index, struct ring_setup *setup)
{
	static const char bad_size[] = "its size is not legal; set one from 1 to 32768, a power of "
				       "two for a split ring";
	struct vhost_device *device = vduse->device;
	const bool packed = vhost_has(device, VIRTIO_F_RING_PACKED);
	struct vduse_vq_info info = {.index = index};

	if (ioctl(vduse->fd, VDUSE_VQ_GET_INFO, &info) != 0 || !info.ready)
		return false;
	if (!vring_size_is_legal(info.num, packed)) {
		device->counters[VHOST_BROKEN_RINGS]++;
		report_error(&device->reporter, bad_size, "refused ring %u: %s", index, bad_size);
		return false;
	}
	*setup = (struct ring_setup){
		.size = info.num,
		.base = packed ? (info.packed.last_avail_idx & (PACKED_WRAP - 1)) |
					 (info.packed.last_avail_counter != 0 ? PACKED_WRAP : 0) :
				 info.split.avail_index,
		.has_addresses = true,
		.address = {info.desc_addr, info.driver_addr, info.device_addr},
	};
	return true;
}

/* A dequeue ring's kicks wake a sleeping core. Those of other rings are for our thread. */
static bool
route_kicks(struct vduse *vduse, struct vhost_ring *ring)
{
	struct vduse_vq_eventfd route = {.index = ring->index, .fd = vduse->wake_fd};

	if (!ring->virtq.writable) {
		route.fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
		if (route.fd < 0)
			return false;
		vhost_ring_set_kick(ring, &(struct notifier){NOTIFIER_EVENTFD, route.fd});
	}
	return ioctl(vduse->fd, VDUSE_VQ_SETUP_KICKFD, &route) == 0;
}

/* The control queue follows the last pair that the driver knows of (virtio 5.1.2). */
static uint32_t
data_ring_count(const struct vduse *vduse)
{
	return vhost_has(vduse->device, VIRTIO_NET_F_MQ) ? 2 * vduse->pairs : 2;
}

/* While paused. A driver begins with one pair (virtio 5.1.6.5.6). */
static void
start_ring(struct vduse *vduse, uint32_t index)
{
	struct vhost_device *device = vduse->device;
	const bool is_control = index == data_ring_count(vduse);
	struct ring_setup setup;

	if (!read_ring(vduse, index, &setup))
		return;

	struct vhost_ring *ring =
		is_control ? vhost_ring_create(device, index) : vhost_ring_get(device, index);

	if (is_control)
		vduse->control = ring;
	if (ring == NULL || !route_kicks(vduse, ring)) {
		report_shortage(device, index);
		return;
	}
	ring->setup = setup;
	ring->setup.enable = index < 2 || is_control ? RING_ENABLED : RING_DISABLED;
	vhost_ring_start(ring);
}

static bool
has_buffers(const struct vhost_ring *ring)
{
	return ring != NULL && ring->wait == RING_WAITS_FOR_NOTHING && ring->positioned &&
	       vring_pending(&ring->virtq, 1) > 0;
}

/*
 * Nothing records how many pairs a driver chose before we came. But it offers receive buffers only
 * to those that it uses, or once did.
 */
static void
enable_pairs_in_use(struct vhost_device *device)
{
	struct vhost_ring *ring;

	vhost_device_pause(device);
	VHOST_FOREACH_RING(ring, device)
		if (!ring->virtq.writable || has_buffers(ring))
			ring->setup.enable = RING_ENABLED;
	vhost_device_resume(device);
}

/*
 * For its own drivers the kernel copies frames through a bounce area, which it lists only once it
 * has been used, and without a message. The first receive buffer tells us, by a kick, to look
 * again. Left to a miss, that would cost the first frame.
 */
static void
await_first_buffer(struct vduse *vduse, bool on)
{
	struct vhost_ring *ring = vduse->device->session.rings[0];

	if (ring == NULL || !ring->live)
		return;
	vhost_device_pause(vduse->device);
	if (on)
		vring_await_kick(&ring->virtq);
	else
		vring_set_kicks(&ring->virtq, false);
	vhost_device_resume(vduse->device);
}

static void
start(struct vduse *vduse, uint64_t features)
{
	struct vhost_device *device = vduse->device;
	struct vhost_session *session = &device->session;

	vduse_iova_refresh(vduse, false);
	vhost_device_pause(device);
	/* Addresses are the kernel's IOVAs, whether or not the driver knows it. */
	session->features = features | RTE_BIT64(VIRTIO_F_ACCESS_PLATFORM);
	session->features_set = true;
	session->signals_in_band = true;
	session->mtu = vhost_has(device, VIRTIO_NET_F_MTU) ? device->config.mtu : 0;
	for (uint32_t i = 0; i < data_ring_count(vduse); i++)
		start_ring(vduse, i);
	if (vhost_has(device, VIRTIO_NET_F_CTRL_VQ))
		start_ring(vduse, data_ring_count(vduse));
	vhost_device_resume(device);
	await_first_buffer(vduse, true);
	eventfd_write(vduse->wake_fd, 1);
	vduse->interrupt.expired = repeat_interrupts;
	loop_timer_start(&vduse->interrupt, 0);
}

bool
vduse_driver_runs(const struct vduse *vduse)
{
	return vduse->device->session.features_set;
}

/* While paused. Our mark stays in a packed ring, as the kernel's idea of its position is stale. */
static void
abandon_ring(struct vduse *vduse, struct vhost_ring *ring)
{
	if (ring == NULL)
		return;
	vhost_ring_abandon(ring);
	vduse->base[ring->index] = ring->setup.base;
}

void
vduse_driver_stop_ring(struct vduse *vduse, uint32_t index)
{
	struct vhost_device *device = vduse->device;

	vhost_device_pause(device);
	if (index < data_ring_count(vduse))
		abandon_ring(vduse, device->session.rings[index]);
	else if (index == data_ring_count(vduse))
		abandon_ring(vduse, vduse->control);
	vhost_device_resume(device);
}

void
vduse_driver_halt(struct vduse *vduse)
{
	struct vhost_device *device = vduse->device;
	const uint8_t status = device->session.status;
	struct vhost_ring *ring;

	loop_timer_stop(&vduse->interrupt);
	vhost_device_pause(device);
	VHOST_FOREACH_RING(ring, device)
		abandon_ring(vduse, ring);
	abandon_ring(vduse, vduse->control);
	vhost_ring_free(vduse->control);
	vduse->control = NULL;
	vhost_device_clear_session(device);
	device->session.status = status;
	vhost_device_resume(device);
}

bool
vduse_driver_set_status(struct vduse *vduse, uint8_t status)
{
	struct vhost_device *device = vduse->device;
	const uint8_t risen = status & ~device->session.status;
	uint64_t features = 0;

	if (status != 0 && !device->is_connected)
		device->counters[VHOST_CONNECTIONS]++;
	device->is_connected = status != 0;
	if ((status & VIRTIO_CONFIG_S_DRIVER_OK) == 0)
		vduse_driver_halt(vduse);
	if ((risen & (VIRTIO_CONFIG_S_FEATURES_OK | VIRTIO_CONFIG_S_DRIVER_OK)) != 0 &&
	    !read_features(vduse, &features))
		return false;
	device->session.status = status;
	if ((risen & VIRTIO_CONFIG_S_DRIVER_OK) != 0)
		start(vduse, features);
	return true;
}

void
vduse_driver_rejoin(struct vduse *vduse, uint8_t status)
{
	vduse->is_foreign = false;
	vduse_driver_set_status(vduse, 0);
	vduse_driver_set_status(vduse, status);
	if (data_ring_count(vduse) > 2)
		enable_pairs_in_use(vduse->device);
	vduse_driver_publish_config(vduse);
}

void
vduse_driver_remap(struct vduse *vduse, bool complete)
{
	const bool was_complete = vduse->device->session.iotlb.map.is_complete;

	/* Nothing is mapped before the start, since the kernel may yet reuse the addresses. */
	if (!vduse_driver_runs(vduse))
		return;
	vduse_iova_refresh(vduse, complete || was_complete);
	if (complete && !was_complete)
		await_first_buffer(vduse, false);
}

bool
vduse_driver_kicked(struct vduse *vduse)
{
	const struct vhost_session *session = &vduse->device->session;

	if (vduse->control != NULL)
		vhost_ring_update(vduse->control);
	if (!session->iotlb.map.is_complete &&
	    (has_buffers(session->rings[0]) || has_buffers(vduse->control)))
		vduse_driver_remap(vduse, true);
	return vduse_control_queue_serve(vduse);
}
