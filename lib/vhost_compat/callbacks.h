/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A port's events as the callbacks of struct rte_vhost_device_ops. */

#ifndef SLUICE_COMPAT_CALLBACKS_H
#define SLUICE_COMPAT_CALLBACKS_H

#include "table.h"

/* A port's event function, whose argument is the device. It runs on the control thread. */
sluice_event_fn compat_on_event;

/*
 * Tell the application that a closing device is gone, and then nothing more. The table must not be
 * locked. Return false if that, and the device's removal, had to be left to the control thread.
 */
bool compat_silence(struct compat_device *device);

#endif /* SLUICE_COMPAT_CALLBACKS_H */
