/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Bringing ports into the switch, changing them and taking them out, which concerns all its parts.
 * For the main thread. Each function that can fail says why, changes nothing and returns -1.
 */

#ifndef SWITCH_HOTPLUG_H
#define SWITCH_HOTPLUG_H

#include "port_settings.h"

/*
 * Start ports that have been made, and forward on them. With `initial`, no frame is taken from them
 * or sent to them before those settings hold. After a failure they are closed.
 */
int hotplug_attach(struct port_set set, const struct port_settings *initial);

int hotplug_configure(struct port *port, const struct port_settings *wanted);
int hotplug_detach(struct port *port);

#endif /* SWITCH_HOTPLUG_H */
