/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * What the files of the VDUSE transport share. Everything in this folder needs the loop's lock,
 * unless it says otherwise.
 */

#ifndef SLUICE_VDUSE_CONTEXT_H
#define SLUICE_VDUSE_CONTEXT_H

#include <linux/vduse.h>

#include "device/ring.h"

#define VDUSE_DIRECTORY "/dev/vduse/"

/* The features that a driver must have to use more than one queue pair (virtio 5.1.3.1). */
#define VDUSE_MULTIQUEUE (RTE_BIT64(VIRTIO_NET_F_CTRL_VQ) | RTE_BIT64(VIRTIO_NET_F_MQ))

struct vduse {
	struct vhost_device *device;
	char path[sizeof(VDUSE_DIRECTORY) + VDUSE_NAME_MAX];

	/*
	 * The device's node, or -1 once the device has broken. Only the thread replaces it, and not
	 * while a ring runs, so the thread and polling cores read it without the lock.
	 */
	int fd;
	uint16_t pairs;		     /* That the kernel's device has rings for. */
	bool is_foreign;	     /* Its driver has features that we lack, so we leave it be. */
	struct vhost_ring *control;  /* While the driver uses it. It is not the session's. */
	struct loop_timer interrupt; /* Armed until the kernel has taken a new driver's first. */
	uint16_t base[VHOST_MAX_RINGS + 1]; /* Where each ring stood when it last stopped. */

	/* The thread that answers the kernel, which exists while the device is open. */
	pthread_t thread;
	uint8_t status;	    /* The device status as the kernel has it. It is the thread's. */
	int wake_fd;	    /* Any thread may signal it, and the kernel does for some kicks. */
	atomic_bool missed; /* A ring has met an address that the IOTLB lacks. */
	atomic_bool closing;
	struct rate_limit limit;
};

static inline const char *
vduse_name(const struct vduse *vduse)
{
	return vduse->path + sizeof(VDUSE_DIRECTORY) - 1;
}

#endif /* SLUICE_VDUSE_CONTEXT_H */
