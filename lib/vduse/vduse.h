/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The VDUSE transport as the layer above sees it: a virtio-net device in the host's own kernel,
 * whose driver is the kernel's virtio-net or a process behind vhost-vdpa. Hold the loop's lock.
 */

#ifndef SLUICE_VDUSE_VDUSE_H
#define SLUICE_VDUSE_VDUSE_H

#include "context.h"

/* How far an open device has come. */
enum vduse_stage {
	VDUSE_BROKEN,	  /* The kernel has given up on it. */
	VDUSE_UNATTACHED, /* It is not on the vDPA bus. */
	VDUSE_UNBOUND,	  /* No driver of that bus has taken it. */
	VDUSE_IDLE,	  /* No virtio driver has started it, or we have halted. */
	VDUSE_STARTED,
};

/* These two need no lock. */
bool vduse_is_path(const char *path);

/* Make a zeroed `vduse` the transport of a device, whose link is then up. */
void vduse_init(struct vduse *vduse, struct vhost_device *device, const char *path);

/*
 * Create the kernel's device from the offer and the configuration space, or take it over, and
 * serve it from a thread on `cpus`. Return 0 or a negative errno, which is logged.
 */
int vduse_open(struct vduse *vduse, const cpu_set_t *cpus);

/* Destroy the kernel's device, or log why it stays. This drops the lock for a while. */
void vduse_close(struct vduse *vduse);

enum vduse_stage vduse_stage(const struct vduse *vduse);

#endif /* SLUICE_VDUSE_VDUSE_H */
