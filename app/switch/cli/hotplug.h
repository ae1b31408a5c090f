/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Adding ports to a running switch and taking them out, which concerns all its parts. */

#ifndef SWITCH_HOTPLUG_H
#define SWITCH_HOTPLUG_H

#include "ports/port.h"

/* Probe a device and forward on its ports. Say why and return -1 on failure. */
int hotplug_attach(const char *devargs);
void hotplug_detach(struct port *port);

#endif /* SWITCH_HOTPLUG_H */
