/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Post-copy migration (vhost-user, "Migration"): our faults on guest pages that have not arrived go
 * to the front end.
 */

#ifndef SLUICE_VHOST_USER_POSTCOPY_H
#define SLUICE_VHOST_USER_POSTCOPY_H

#include "device/device.h"

/* Return a userfaultfd for the front end to read, which the caller must close, or -1. */
int postcopy_advise(struct vhost_device *device);

/* Send a mapping's faults there. Return NULL or a refusal. */
const char *postcopy_register(const struct vhost_device *device, const struct mapping *mapping);

/* Stop doing so for all of guest memory. */
void postcopy_unregister(const struct vhost_device *device);

/* Leave post-copy, from any phase. */
void postcopy_end(struct vhost_device *device);

#endif /* SLUICE_VHOST_USER_POSTCOPY_H */
