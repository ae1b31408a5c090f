/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * What a socket offers its front end. The application chooses among the features that its
 * registration flags allow, and the operator's options then take away from that choice.
 */

#ifndef SLUICE_COMPAT_OFFER_H
#define SLUICE_COMPAT_OFFER_H

#include <sluice.h>

#include "options.h"

/* Under the table's lock. */
struct compat_offer {
	struct compat_options options;
	uint64_t supported_features; /* What the application may choose from. */
	uint64_t features;	     /* Its choice, before the mask. */
};

/* The SLUICE_PORT_ flags for these RTE_VHOST_USER_ flags and options. */
uint32_t compat_port_flags(uint64_t flags, const struct compat_options *options);

/* Make a new port offer all that it may. `offer` must have its options already. */
void compat_offer_init(struct compat_offer *offer, struct sluice_port *port, uint64_t flags);

/* Make the application's choice. Return false, changing nothing, if a bit is not supported. */
bool compat_offer_features(struct compat_offer *offer, struct sluice_port *port, uint64_t features);
bool compat_offer_protocol(const struct compat_offer *offer, struct sluice_port *port,
			   uint64_t features);

#endif /* SLUICE_COMPAT_OFFER_H */
