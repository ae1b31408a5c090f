/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The kernel's three requests. */

#ifndef SLUICE_VDUSE_REQUESTS_H
#define SLUICE_VDUSE_REQUESTS_H

#include "context.h"

/* Act on a request, and fill in a zeroed response. Return whether it succeeded. */
bool vduse_request_serve(struct vduse *vduse, const struct vduse_dev_request *request,
			 struct vduse_dev_response *response);

#endif /* SLUICE_VDUSE_REQUESTS_H */
