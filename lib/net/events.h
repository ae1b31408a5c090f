/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Telling the application of changes. Hold the loop's lock. */

#ifndef SLUICE_NET_EVENTS_H
#define SLUICE_NET_EVENTS_H

#include "port.h"

/* Have any change that the application has not heard of reported, with no lock held. */
void port_post_events(struct sluice_port *port);

#endif /* SLUICE_NET_EVENTS_H */
