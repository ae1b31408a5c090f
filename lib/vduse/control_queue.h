/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The control queue (virtio 5.1.6.5). Under vhost-user the front end serves it, but the kernel
 * leaves it to us. Its one command here chooses the number of queue pairs.
 */

#ifndef SLUICE_VDUSE_CONTROL_QUEUE_H
#define SLUICE_VDUSE_CONTROL_QUEUE_H

#include "context.h"

/* Answer some commands, if the IOTLB is complete. Return whether more may be waiting. */
bool vduse_control_queue_serve(struct vduse *vduse);

#endif /* SLUICE_VDUSE_CONTROL_QUEUE_H */
