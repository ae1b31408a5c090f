/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* What a port offers its front end. */

#ifndef SLUICE_NET_OFFER_H
#define SLUICE_NET_OFFER_H

#include "port.h"

/* Offer all that the flags of a new port allow. */
void port_init_offer(struct sluice_port *port);

#endif /* SLUICE_NET_OFFER_H */
