/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The offload constants of virtio-net, with those that older kernel headers lack. */

#ifndef SLUICE_OFFLOAD_VIRTIO_OFFLOADS_H
#define SLUICE_OFFLOAD_VIRTIO_OFFLOADS_H

#include <linux/virtio_net.h>

#include <rte_bitops.h>

/* UDP segmentation (USO): virtio 1.3, 5.1.3 and 5.1.6. */
#ifndef VIRTIO_NET_F_GUEST_USO4
#define VIRTIO_NET_F_GUEST_USO4 54
#define VIRTIO_NET_F_GUEST_USO6 55
#endif
#ifndef VIRTIO_NET_F_HOST_USO
#define VIRTIO_NET_F_HOST_USO 56
#endif
#ifndef VIRTIO_NET_HDR_GSO_UDP_L4
#define VIRTIO_NET_HDR_GSO_UDP_L4 5
#endif

#define NET_FEATURE(name) RTE_BIT64(VIRTIO_NET_F_##name)
#define NEGOTIATED(features, name) ((NET_FEATURE(name) & (features)) != 0)

/* With any of these, the header that a driver sends can ask for something. */
#define OFFLOAD_HOST_FEATURES \
	(NET_FEATURE(CSUM) | NET_FEATURE(HOST_TSO4) | NET_FEATURE(HOST_TSO6) | \
	 NET_FEATURE(HOST_UFO) | NET_FEATURE(HOST_USO))

/* With any of these, a guest may be sent a header that is not blank. */
#define OFFLOAD_GUEST_FEATURES \
	(NET_FEATURE(GUEST_CSUM) | NET_FEATURE(GUEST_TSO4) | NET_FEATURE(GUEST_TSO6) | \
	 NET_FEATURE(GUEST_ECN) | NET_FEATURE(GUEST_UFO) | NET_FEATURE(GUEST_USO4) | \
	 NET_FEATURE(GUEST_USO6))

#endif /* SLUICE_OFFLOAD_VIRTIO_OFFLOADS_H */
