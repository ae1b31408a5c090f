/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef GUEST_POLLER_H
#define GUEST_POLLER_H

/*
 * A guest that polls, as a DPDK driver does, and keeps a fixed number of frames in flight through
 * a back end that returns them. Like testpmd's mac mode it touches only the headers, once the
 * first frames have been compared. Unlike virtio-user, each has a memory of its own, and can mix
 * frame sizes, ask for dirty logging, and have hundreds of regions.
 */

#include "front_end.h"

#define POLLER_MAX_SIZES 32

struct poller_options {
	bool packed;
	bool scattered;
	bool dirty_log;
	unsigned int regions;
	uint32_t iommu_page; /* As in struct front_end. */
	/* Frames take these sizes in turn. */
	uint16_t sizes[POLLER_MAX_SIZES];
	unsigned int size_count;
};

struct poller;

/* Create the memory and the rings, and post the receive buffers. */
struct poller *poller_create(const struct poller_options *options);

struct front_end *poller_front_end(struct poller *guest);

/* Check the frames that have come back, send as many again, and return their number. */
unsigned int poller_run(struct poller *guest);

#endif /* GUEST_POLLER_H */
