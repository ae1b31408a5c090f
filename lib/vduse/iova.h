/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The driver's memory, which the kernel lists as ranges of I/O virtual addresses. */

#ifndef SLUICE_VDUSE_IOVA_H
#define SLUICE_VDUSE_IOVA_H

#include "context.h"

/*
 * Make the session's memory and IOTLB a copy of the kernel's list, pausing only for the swap. A
 * range that cannot be mapped is logged and left out. `complete` says that the list will not grow
 * unannounced.
 */
void vduse_iova_refresh(struct vduse *vduse, bool complete);

#endif /* SLUICE_VDUSE_IOVA_H */
