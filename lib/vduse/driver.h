/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Following the driver of a VDUSE device, from one reset to the next. */

#ifndef SLUICE_VDUSE_DRIVER_H
#define SLUICE_VDUSE_DRIVER_H

#include "context.h"

/* Act on a new device status (virtio 2.1). Return false to refuse it, which has been logged. */
bool vduse_driver_set_status(struct vduse *vduse, uint8_t status);

/*
 * Start afresh with a driver that has reached `status` unobserved, and whose rings may be in use.
 */
void vduse_driver_rejoin(struct vduse *vduse, uint8_t status);

/* The status of a device that we have just opened, as far as the kernel gives it away. */
uint8_t vduse_driver_probe_status(const struct vduse *vduse);

/* Let go of rings and memory without touching them. Only a reset can bring them back. */
void vduse_driver_halt(struct vduse *vduse);

/* Stop one ring for good, and note its position in `base`. */
void vduse_driver_stop_ring(struct vduse *vduse, uint32_t index);

/* Whether the driver has started, and we have not halted since. */
bool vduse_driver_runs(const struct vduse *vduse);

/* The kernel's list of ranges has changed, or a ring has found something missing from our copy. */
void vduse_driver_remap(struct vduse *vduse, bool complete);

/* Act on kicks that have come through `wake_fd`. Return whether to be called again. */
bool vduse_driver_kicked(struct vduse *vduse);

/* Give the kernel the device's configuration space, and interrupt the driver. */
void vduse_driver_publish_config(struct vduse *vduse);

/* Return whether the kernel took the interrupt. A ring's owner may call this without the lock. */
bool vduse_driver_interrupt(const struct vduse *vduse, uint32_t ring);

#endif /* SLUICE_VDUSE_DRIVER_H */
