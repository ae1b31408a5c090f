/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The functions that name a device by its id: bursts and inspection. */

#include <errno.h>

#include <rte_bitops.h>
#include <rte_branch_prediction.h>
#include <rte_string_fns.h>
#include <rte_vhost.h>

#include "compat.h"

#define MAX_RING_SIZE 32768

static inline struct sluice_queue *
running_queue(int vid, uint16_t ring, enum sluice_direction direction)
{
	if (unlikely((unsigned int)vid >= COMPAT_MAX_DEVICES || ring >= COMPAT_RINGS ||
		     ring % 2 != direction))
		return NULL;
	/* Pairs with the release in compat_queue(). */
	return __atomic_load_n(&compat_devices[vid].queues[ring], __ATOMIC_ACQUIRE);
}

uint16_t
rte_vhost_enqueue_burst(int vid, uint16_t queue_id, struct rte_mbuf **pkts, uint16_t count)
{
	struct sluice_queue *queue = running_queue(vid, queue_id, SLUICE_ENQUEUE);

	return likely(queue != NULL) ? sluice_enqueue(queue, pkts, count) : 0;
}

uint16_t
rte_vhost_dequeue_burst(int vid, uint16_t queue_id, struct rte_mempool *mbuf_pool,
			struct rte_mbuf **pkts, uint16_t count)
{
	struct sluice_queue *queue = running_queue(vid, queue_id, SLUICE_DEQUEUE);

	return likely(queue != NULL) ? sluice_dequeue(queue, mbuf_pool, pkts, count) : 0;
}

uint32_t
rte_vhost_rx_queue_count(int vid, uint16_t qid)
{
	struct sluice_queue *queue = running_queue(vid, qid, SLUICE_DEQUEUE);

	return queue != NULL ? sluice_queue_pending(queue, MAX_RING_SIZE) : 0;
}

uint16_t
rte_vhost_avail_entries(int vid, uint16_t queue_id)
{
	struct sluice_queue *queue = running_queue(vid, queue_id, queue_id % 2);

	return queue != NULL ? sluice_queue_pending(queue, MAX_RING_SIZE) : 0;
}

int
rte_vhost_get_monitor_addr(int vid, uint16_t queue_id, struct rte_vhost_power_monitor_cond *pmc)
{
	struct sluice_queue *queue = running_queue(vid, queue_id, SLUICE_DEQUEUE);
	struct sluice_monitor monitor;

	if (queue == NULL || sluice_queue_monitor(queue, &monitor) != 0)
		return -1;
	*pmc = (struct rte_vhost_power_monitor_cond){
		.addr = monitor.address,
		.val = monitor.value,
		.mask = monitor.mask,
		.size = sizeof(uint16_t),
		.match = monitor.wake_on_match,
	};
	return 0;
}

static bool
read_status(int vid, struct sluice_port_status *status)
{
	const struct compat_device *device = compat_lock(vid);

	if (device == NULL)
		return false;
	sluice_port_status(device->port, status);
	compat_unlock();
	return true;
}

static bool
read_ring(int vid, uint16_t index, struct sluice_ring_status *ring)
{
	const struct compat_device *device = compat_lock(vid);
	int ret;

	if (device == NULL)
		return false;
	ret = sluice_port_ring(device->port, index, ring);
	compat_unlock();
	return ret == 0;
}

int
rte_vhost_get_ifname(int vid, char *buf, size_t len)
{
	struct sluice_port_status status;

	if (buf == NULL || !read_status(vid, &status))
		return -1;
	rte_strlcpy(buf, status.path, len);
	return 0;
}

uint16_t
rte_vhost_get_vring_num(int vid)
{
	struct sluice_port_status status;

	return read_status(vid, &status) ? status.rings : 0;
}

int
rte_vhost_get_numa_node(int vid)
{
	struct sluice_port_status status;

	return read_status(vid, &status) ? status.numa_node : -1;
}

int
rte_vhost_get_negotiated_features(int vid, uint64_t *features)
{
	struct sluice_port_status status;

	if (features == NULL || !read_status(vid, &status))
		return -1;
	*features = status.features;
	return 0;
}

int
rte_vhost_get_negotiated_protocol_features(int vid, uint64_t *protocol_features)
{
	struct sluice_port_status status;

	if (protocol_features == NULL || !read_status(vid, &status))
		return -1;
	*protocol_features = status.protocol_features;
	return 0;
}

int
rte_vhost_get_mtu(int vid, uint16_t *mtu)
{
	struct sluice_port_status status;

	if (mtu == NULL || !read_status(vid, &status))
		return -ENODEV;
	if (!status.link_up)
		return -EAGAIN;
	if (!(status.features & RTE_BIT64(VIRTIO_NET_F_MTU)))
		return -ENOTSUP;
	*mtu = status.mtu;
	return 0;
}

/* Only the size. Guest memory and fds can vanish at any moment, so they are not handed out. */
int
rte_vhost_get_vhost_vring(int vid, uint16_t vring_idx, struct rte_vhost_vring *vring)
{
	struct sluice_ring_status ring;

	if (vring == NULL || !read_ring(vid, vring_idx, &ring))
		return -1;
	*vring = (struct rte_vhost_vring){.callfd = -1, .kickfd = -1, .size = ring.size};
	return 0;
}

/* Kicks are off already. Without the kick fd, nobody could wait for one. */
int
rte_vhost_enable_guest_notification(int vid, uint16_t queue_id, int enable)
{
	struct sluice_ring_status ring;

	if (enable) {
		COMPAT_LOG(ERR, "%s() can only turn kicks off; poll the ring", __func__);
		return -1;
	}
	return read_ring(vid, queue_id, &ring) ? 0 : -1;
}
