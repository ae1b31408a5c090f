/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A scripted kernel with one VDUSE device, written from <linux/vduse.h>. The linker sends the
 * library's open() and ioctl() here, and the device's node is a socket.
 */

#ifndef VDUSE_KERNEL_H
#define VDUSE_KERNEL_H

#include <linux/vduse.h>
#include <linux/virtio_net.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#define KERNEL_PATH "/dev/vduse/test"
#define KERNEL_RINGS 8
#define KERNEL_RANGES 600

/* A test edits this while the library has no reason to read it. */
struct kernel {
	bool permits_control_queue;
	int refuses_creation; /* An errno, or 0. */

	bool exists;
	bool is_attached;
	uint64_t offered_features;
	uint32_t ring_count;
	struct virtio_net_config config;

	uint64_t features;
	atomic_bool takes_interrupts;
	struct vduse_vq_info rings[KERNEL_RINGS];
	atomic_uint interrupts[KERNEL_RINGS];
	struct kernel_range {
		struct vduse_iotlb_entry entry;
		int fd;
	} ranges[KERNEL_RANGES]; /* In order of address. */
	atomic_uint range_count;
};

extern struct kernel kernel;

/* Forget the device, whose node must be closed. */
void kernel_reboot(void);

void kernel_map(uint64_t iova, uint64_t size, uint8_t perm, int fd, uint64_t offset);

/* Send a request, and wait for its response. */
struct vduse_dev_response kernel_request(struct vduse_dev_request request);

/* These two return whether the request succeeded. */
bool kernel_set_status(uint8_t status);
bool kernel_update_iotlb(void);

void kernel_kick(uint32_t ring);

#endif /* VDUSE_KERNEL_H */
