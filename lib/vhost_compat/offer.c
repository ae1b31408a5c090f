/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Working out a socket's offer, and handing it to its port. */

#include <rte_bitops.h>
#include <rte_debug.h>
#include <rte_vhost.h>

#include "offer.h"

uint32_t
compat_port_flags(uint64_t flags, const struct compat_options *options)
{
	return (flags & RTE_VHOST_USER_CLIENT ? SLUICE_PORT_CLIENT : 0) |
	       (flags & RTE_VHOST_USER_IOMMU_SUPPORT ? SLUICE_PORT_IOMMU : 0) |
	       (flags & RTE_VHOST_USER_POSTCOPY_SUPPORT ? SLUICE_PORT_POSTCOPY : 0) |
	       options->port_flags;
}

/*
 * The features that let a guest send frames of up to 64 KiB (virtio 5.1.3), if the application
 * could not receive them: it takes neither chains nor external buffers.
 */
static uint64_t
features_without_room(uint64_t flags)
{
	if (!(flags & RTE_VHOST_USER_LINEARBUF_SUPPORT) || (flags & RTE_VHOST_USER_EXTBUF_SUPPORT))
		return 0;
	return RTE_BIT64(VIRTIO_NET_F_HOST_TSO4) | RTE_BIT64(VIRTIO_NET_F_HOST_TSO6) |
	       RTE_BIT64(VIRTIO_NET_F_HOST_UFO);
}

void
compat_offer_init(struct compat_offer *offer, struct sluice_port *port, uint64_t flags)
{
	const uint32_t port_flags = compat_port_flags(flags, &offer->options);

	offer->supported_features =
		sluice_supported_features(port_flags) & ~features_without_room(flags);

	const bool accepted __rte_unused =
		compat_offer_features(offer, port, offer->supported_features) &&
		compat_offer_protocol(offer, port,
				      sluice_supported_protocol_features(port_flags)) &&
		sluice_port_offer_mem_slots(port, offer->options.mem_slots) == 0;

	RTE_ASSERT(accepted);
}

bool
compat_offer_features(struct compat_offer *offer, struct sluice_port *port, uint64_t features)
{
	if ((features & ~offer->supported_features) != 0 ||
	    sluice_port_offer(port, features & offer->options.feature_mask) != 0)
		return false;
	offer->features = features;
	return true;
}

bool
compat_offer_protocol(const struct compat_offer *offer, struct sluice_port *port, uint64_t features)
{
	return sluice_port_offer_protocol(port, features & offer->options.protocol_feature_mask) ==
	       0;
}
