/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef GUEST_FRONT_END_H
#define GUEST_FRONT_END_H

/*
 * A small vhost-user front end with one queue pair, for what DPDK's virtio-user cannot do.
 * Every function of this folder exits with a message if it fails.
 */

#include <linux/vhost_types.h>
#include <linux/virtio_net.h>

#include "memory.h"
#include "ring.h"

#define BIT(n) (UINT64_C(1) << (n))

struct front_end {
	/* The guest sets these up before the back end is met. */
	struct memory memory;
	struct ring rx, tx;
	uint64_t features;   /* Besides VERSION_1, MRG_RXBUF and the rings' layout. */
	uint32_t iommu_page; /* The size of a vIOMMU's translations, or 0 for none. */

	const char *path;
	int listener, socket;
	uint64_t *log; /* With VHOST_F_LOG_ALL. */
	size_t log_size;
};

/* The path must outlive the front end. */
void front_end_listen(struct front_end *front_end, const char *path);

/* Accept a back end, hand it the memory and the rings, and return once it has taken them. */
void front_end_accept(struct front_end *front_end);

/* The same, with a back end that listens. */
void front_end_connect(struct front_end *front_end, const char *path);

#endif /* GUEST_FRONT_END_H */
