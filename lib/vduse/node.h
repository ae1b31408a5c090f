/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The kernel's device and its node: creating it, taking it over, and destroying it. */

#ifndef SLUICE_VDUSE_NODE_H
#define SLUICE_VDUSE_NODE_H

#include "context.h"

/*
 * Create the device, or take over one that is attached to the vDPA bus, and set `fd` and `pairs`.
 * Return 0, -ENOTRECOVERABLE if that one is broken, or another negative errno, which is logged.
 */
int vduse_node_open(struct vduse *vduse);

/* Close the node, if it is open. The device stays. */
void vduse_node_close(struct vduse *vduse);

/* Destroy the device. Return 0 if none is left, -EBUSY if it is open or attached, or an errno. */
int vduse_node_destroy(const struct vduse *vduse);

/* Whether the device is on the vDPA bus, and whether a driver of that bus has taken it. */
bool vduse_node_is_attached(const struct vduse *vduse);
bool vduse_node_is_bound(const struct vduse *vduse);

#endif /* SLUICE_VDUSE_NODE_H */
