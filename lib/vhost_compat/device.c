/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * librte_vhost's functions that describe a device, and its switch for kicks. Any thread may call
 * them, callbacks included.
 */

#include <errno.h>
#include <stdlib.h>

#include <rte_bitops.h>
#include <rte_string_fns.h>
#include <rte_vhost.h>

#include "log.h"
#include "table.h"

int
rte_vhost_get_ifname(int vid, char *buf, size_t len)
{
	struct sluice_port_status status;

	if (buf == NULL || !compat_status(vid, &status))
		return -1;
	rte_strlcpy(buf, status.path, len);
	return 0;
}

uint16_t
rte_vhost_get_vring_num(int vid)
{
	struct sluice_port_status status;

	return compat_status(vid, &status) ? status.rings : 0;
}

int
rte_vhost_get_numa_node(int vid)
{
	struct sluice_port_status status;

	return compat_status(vid, &status) ? status.numa_node : -1;
}

int
rte_vhost_get_negotiated_features(int vid, uint64_t *features)
{
	struct sluice_port_status status;

	if (features == NULL || !compat_status(vid, &status))
		return -1;
	*features = status.features;
	return 0;
}

int
rte_vhost_get_negotiated_protocol_features(int vid, uint64_t *protocol_features)
{
	struct sluice_port_status status;

	if (protocol_features == NULL || !compat_status(vid, &status))
		return -1;
	*protocol_features = status.protocol_features;
	return 0;
}

int
rte_vhost_get_mtu(int vid, uint16_t *mtu)
{
	struct sluice_port_status status;

	if (mtu == NULL || !compat_status(vid, &status))
		return -ENODEV;
	if (!status.link_up)
		return -EAGAIN;
	if (!(status.features & RTE_BIT64(VIRTIO_NET_F_MTU)))
		return -ENOTSUP;
	*mtu = status.mtu;
	return 0;
}

/* A table that the caller frees, or NULL. Sluice keeps no fd for a region. */
static struct rte_vhost_memory *
describe_memory(const struct sluice_memory *memory)
{
	const uint32_t count = sluice_memory_count(memory);
	struct rte_vhost_memory *table = malloc(sizeof(*table) + count * sizeof(table->regions[0]));

	if (table == NULL)
		return NULL;
	table->nregions = count;
	for (uint32_t i = 0; i < count; i++) {
		const struct sluice_memory_region region = sluice_memory_region_at(memory, i);

		table->regions[i] = (struct rte_vhost_mem_region){
			.guest_phys_addr = region.guest_address,
			.guest_user_addr = region.user_address,
			.host_user_addr = (uintptr_t)region.data,
			.size = region.size,
			.mmap_addr = region.mapping,
			.mmap_size = region.mapping_size,
			.fd = -1,
		};
	}
	return table;
}

/*
 * A front end can withdraw memory at any moment, and the application hears of that late or never.
 * So the regions stay mapped until it asks again, or has been told that the connection is gone.
 */
int
rte_vhost_get_mem_table(int vid, struct rte_vhost_memory **mem)
{
	struct compat_device *device = mem != NULL ? compat_lock(vid) : NULL;

	if (device == NULL)
		return -1;

	struct sluice_memory *memory = sluice_memory_hold(device->port);
	struct rte_vhost_memory *table = memory != NULL ? describe_memory(memory) : NULL;

	if (table != NULL) {
		RTE_SWAP(device->memory, memory);
		*mem = table;
	}
	sluice_memory_release(memory);
	compat_unlock();
	return table != NULL ? 0 : -1;
}

/* Return a ring that the front end has mentioned, with the table locked; or NULL without. */
static struct compat_ring *
lock_mentioned_ring(int vid, uint16_t index, struct sluice_ring_status *status)
{
	struct compat_device *device = compat_lock(vid);
	struct compat_ring *ring = NULL;

	if (device == NULL)
		return NULL;
	if (sluice_port_ring(device->port, index, status) == 0)
		ring = compat_get_ring(device, index);
	if (ring == NULL)
		compat_unlock();
	return ring;
}

/* Only the size, and a dequeue ring's kick fd: Sluice alone works the ring and calls the guest. */
int
rte_vhost_get_vhost_vring(int vid, uint16_t vring_idx, struct rte_vhost_vring *vring)
{
	struct sluice_ring_status status;
	struct compat_ring *ring =
		vring != NULL ? lock_mentioned_ring(vid, vring_idx, &status) : NULL;

	if (ring == NULL)
		return -1;
	*vring = (struct rte_vhost_vring){.callfd = -1, .kickfd = -1, .size = status.size};
	if (compat_ring_direction(vring_idx) == SLUICE_DEQUEUE)
		vring->kickfd = compat_ring_kick_fd(ring);
	compat_unlock();
	return 0;
}

/*
 * A core calls this each time that it sleeps, so a ring in use is found without the table's lock.
 */
int
rte_vhost_enable_guest_notification(int vid, uint16_t queue_id, int enable)
{
	struct compat_ring *ring = compat_find_ring(vid, queue_id);
	struct sluice_ring_status status;

	if (ring == NULL) {
		ring = lock_mentioned_ring(vid, queue_id, &status);
		if (ring == NULL)
			return -1;
		compat_unlock();
	}
	if (compat_ring_direction(queue_id) == SLUICE_DEQUEUE) {
		compat_ring_choose_kicks(ring, enable != 0);
	} else if (enable) {
		COMPAT_LOG(ERR, "%s: ring %u cannot signal new receive buffers; poll it",
			   compat_devices[vid].path, queue_id);
		return -1;
	}
	return 0;
}
