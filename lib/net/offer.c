/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* What a port offers its front end: virtio features, protocol features and memory slots. */

#include <errno.h>

#include "offer.h"
#include "offload.h"

#define NET_BIT(name) RTE_BIT64(VIRTIO_NET_F_##name)

/*
 * What DPDK's vhost library offers. The control queue and its receive filters are the front end's
 * to serve; we only let their bits through.
 */
#define STOCK_FEATURES \
	(NET_BIT(CSUM) | NET_BIT(GUEST_CSUM) | NET_BIT(MTU) | NET_BIT(GSO) | NET_BIT(GUEST_TSO4) | \
	 NET_BIT(GUEST_TSO6) | NET_BIT(GUEST_ECN) | NET_BIT(GUEST_UFO) | NET_BIT(HOST_TSO4) | \
	 NET_BIT(HOST_TSO6) | NET_BIT(HOST_ECN) | NET_BIT(HOST_UFO) | NET_BIT(MRG_RXBUF) | \
	 NET_BIT(CTRL_VQ) | NET_BIT(CTRL_RX) | NET_BIT(GUEST_ANNOUNCE) | NET_BIT(MQ) | \
	 RTE_BIT64(VHOST_F_LOG_ALL) | RTE_BIT64(VIRTIO_F_ANY_LAYOUT) | \
	 RTE_BIT64(VIRTIO_RING_F_INDIRECT_DESC) | RTE_BIT64(VIRTIO_RING_F_EVENT_IDX) | \
	 RTE_BIT64(VHOST_USER_F_PROTOCOL_FEATURES) | RTE_BIT64(VIRTIO_F_VERSION_1) | \
	 RTE_BIT64(VIRTIO_F_RING_PACKED) | RTE_BIT64(VIRTIO_F_IN_ORDER))

/* The last two permit a back end to send more than we ever do, and oblige it to nothing. */
#define COMMON_PROTOCOL_FEATURES \
	(PROTOCOL_BIT(MQ) | PROTOCOL_BIT(LOG_SHMFD) | PROTOCOL_BIT(RARP) | \
	 PROTOCOL_BIT(REPLY_ACK) | PROTOCOL_BIT(NET_MTU) | PROTOCOL_BIT(BACKEND_REQ) | \
	 PROTOCOL_BIT(STATUS) | PROTOCOL_BIT(BACKEND_SEND_FD) | PROTOCOL_BIT(HOST_NOTIFIER))

/* That library offers crypto sessions on a network socket, where it refuses them as we do. */
#define STOCK_PROTOCOL_FEATURES (COMMON_PROTOCOL_FEATURES | PROTOCOL_BIT(CRYPTO_SESSION))
#define STOCK_MEM_SLOTS 8

/* QEMU will not reconnect to a smaller offer, so these two sets may only ever grow. */
#define DEFAULT_FEATURES \
	(STOCK_FEATURES | NET_BIT(GUEST_USO4) | NET_BIT(GUEST_USO6) | NET_BIT(HOST_USO))
#define DEFAULT_PROTOCOL_FEATURES \
	(COMMON_PROTOCOL_FEATURES | PROTOCOL_BIT(CROSS_ENDIAN) | PROTOCOL_BIT(INFLIGHT_SHMFD) | \
	 PROTOCOL_BIT(RESET_DEVICE) | PROTOCOL_BIT(INBAND_NOTIFICATIONS) | \
	 PROTOCOL_BIT(CONFIGURE_MEM_SLOTS))

uint64_t
sluice_supported_features(uint32_t port_flags)
{
	const uint64_t iommu =
		(port_flags & SLUICE_PORT_IOMMU) != 0 ? RTE_BIT64(VIRTIO_F_ACCESS_PLATFORM) : 0;

	if ((port_flags & SLUICE_PORT_STOCK_OFFER) != 0)
		return STOCK_FEATURES | iommu;
	return DEFAULT_FEATURES | iommu |
	       ((port_flags & SLUICE_PORT_CONFIG) != 0 ? NET_BIT(MAC) | NET_BIT(STATUS) : 0);
}

uint64_t
sluice_supported_protocol_features(uint32_t port_flags)
{
	const uint64_t postcopy =
		(port_flags & SLUICE_PORT_POSTCOPY) != 0 ? PROTOCOL_BIT(PAGEFAULT) : 0;

	if ((port_flags & SLUICE_PORT_STOCK_OFFER) != 0)
		return STOCK_PROTOCOL_FEATURES | postcopy;
	return DEFAULT_PROTOCOL_FEATURES | postcopy |
	       ((port_flags & SLUICE_PORT_CONFIG) != 0 ? PROTOCOL_BIT(CONFIG) : 0);
}

static uint32_t
supported_mem_slots(uint32_t port_flags)
{
	RTE_BUILD_BUG_ON(SLUICE_MAX_MEM_SLOTS != GUEST_MEMORY_MAX_REGIONS);
	return (port_flags & SLUICE_PORT_STOCK_OFFER) != 0 ? STOCK_MEM_SLOTS : SLUICE_MAX_MEM_SLOTS;
}

/*
 * An application that withdraws TSO, and may never have heard of USO, wants no large frames. USO
 * also needs a dynamic mbuf flag, of which a process has only a few.
 */
static uint64_t
without_unwanted_uso(uint64_t features)
{
	const bool has_tso = (features & (NET_BIT(HOST_TSO4) | NET_BIT(HOST_TSO6))) != 0;

	return offload_init() == 0 && has_tso ? features : features & ~NET_BIT(HOST_USO);
}

/* What a VDUSE device offers in place of these features. */
static uint64_t
vduse_features(uint64_t features)
{
	const uint64_t tso = NET_BIT(HOST_TSO4) | NET_BIT(HOST_TSO6);

	/* These are vhost's own, for legacy drivers, or a front end's to serve. */
	features &= ~(RTE_BIT64(VHOST_USER_F_PROTOCOL_FEATURES) | RTE_BIT64(VHOST_F_LOG_ALL) |
		      RTE_BIT64(VIRTIO_F_ANY_LAYOUT) | NET_BIT(GSO) | NET_BIT(CTRL_RX) |
		      NET_BIT(GUEST_ANNOUNCE));
	/* No front end stands between us and the driver to uphold these rules (virtio 5.1.3.1). */
	if ((features & NET_BIT(CSUM)) == 0)
		features &= ~(tso | NET_BIT(HOST_UFO) | NET_BIT(HOST_USO));
	if ((features & tso) == 0)
		features &= ~NET_BIT(HOST_ECN);
	return features | RTE_BIT64(VIRTIO_F_VERSION_1) | RTE_BIT64(VIRTIO_F_ACCESS_PLATFORM) |
	       NET_BIT(MAC) | NET_BIT(MTU) | NET_BIT(STATUS);
}

static void
set_offer(struct sluice_port *port, uint64_t features)
{
	features = without_unwanted_uso(features);
	port->device.offered_features = port_is_vduse(port) ? vduse_features(features) : features;
}

void
port_init_offer(struct sluice_port *port)
{
	struct front_end *front_end = &port->endpoint.front_end;

	set_offer(port, sluice_supported_features(port->flags));
	front_end->offered_protocol_features = sluice_supported_protocol_features(port->flags);
	front_end->mem_slots = supported_mem_slots(port->flags);
	port->guest_offloads = true;
}

int
sluice_port_offer(struct sluice_port *port, uint64_t features)
{
	if ((features & ~sluice_supported_features(port->flags)) != 0)
		return -EINVAL;
	loop_lock();
	set_offer(port, features);
	loop_unlock();
	return 0;
}

int
sluice_port_offer_protocol(struct sluice_port *port, uint64_t features)
{
	if ((features & ~sluice_supported_protocol_features(port->flags)) != 0)
		return -EINVAL;
	/* QEMU accepts whatever is offered, and would be disconnected for this one alone. */
	if ((INBAND_NOTIFICATIONS_NEED & ~features) != 0)
		features &= ~PROTOCOL_BIT(INBAND_NOTIFICATIONS);
	loop_lock();
	port->endpoint.front_end.offered_protocol_features = features;
	loop_unlock();
	return 0;
}

uint64_t
sluice_port_offered_protocol(struct sluice_port *port)
{
	loop_lock();

	const uint64_t features = port->endpoint.front_end.offered_protocol_features;

	loop_unlock();
	return features;
}

int
sluice_port_offer_mem_slots(struct sluice_port *port, uint32_t slots)
{
	if (slots == 0 || slots > SLUICE_MAX_MEM_SLOTS)
		return -EINVAL;
	loop_lock();
	port->endpoint.front_end.mem_slots = RTE_MIN(slots, supported_mem_slots(port->flags));
	loop_unlock();
	return 0;
}

void
sluice_port_guest_offloads(struct sluice_port *port, bool on)
{
	loop_lock();
	vhost_device_pause(&port->device);
	port->guest_offloads = on;
	vhost_device_resume(&port->device);
	loop_unlock();
}
