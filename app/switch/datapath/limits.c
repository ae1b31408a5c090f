/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "limits.h"

#include <rte_meter.h>
#include <rte_spinlock.h>

#include <sluice_offload.h>

/* A token bucket. A port's streams may be on several cores, hence the lock. */
struct limit {
	rte_spinlock_t lock;
	struct rte_meter_srtcm_profile profile;
	struct rte_meter_srtcm meter;
} __rte_cache_aligned;

/* The first count bytes, and the second frames. */
static struct limit rates[MAX_PORTS], floods[MAX_PORTS];

static void
configure(struct limit *limit, uint64_t per_second, uint64_t at_once)
{
	struct rte_meter_srtcm_params parameters = {.cir = per_second, .cbs = at_once};

	if (per_second != 0 && rte_meter_srtcm_profile_config(&limit->profile, &parameters) == 0)
		rte_meter_srtcm_config(&limit->meter, &limit->profile);
}

void
limits_configure(const struct port *port)
{
	const uint64_t bytes = port->policy.rate / CHAR_BIT;

	/*
	 * TCP needs a tenth of a second's worth to come near the rate, and the longest frame must
	 * pass.
	 */
	configure(&rates[port->id], bytes, RTE_MAX(bytes / 10, UINT64_C(2) * SLUICE_MAX_FRAME));
	configure(&floods[port->id], port->policy.flood_rate, port->policy.flood_rate);
}

static unsigned int
police(struct core *core, const struct port *port, enum counter reason, struct rte_mbuf **packets,
       unsigned int count)
{
	const bool by_bytes = reason == DROP_RATE_LIMIT;
	struct limit *limit = by_bytes ? &rates[port->id] : &floods[port->id];
	unsigned int kept = 0;
	uint64_t now;

	rte_spinlock_lock(&limit->lock);
	/* The meter's clock must never run backward. */
	now = RTE_MAX(rte_rdtsc(), limit->meter.time);
	for (unsigned int i = 0; i < count; i++) {
		if (rte_meter_srtcm_color_blind_check(&limit->meter, &limit->profile, now,
						      by_bytes ? packets[i]->pkt_len : 1) ==
		    RTE_COLOR_GREEN)
			packets[kept++] = packets[i];
		else
			core_drop(core, port->id, reason, &packets[i], 1);
	}
	rte_spinlock_unlock(&limit->lock);
	return kept;
}

unsigned int
limit_rate(struct core *core, const struct port *port, struct rte_mbuf **packets,
	   unsigned int count)
{
	return police(core, port, DROP_RATE_LIMIT, packets, count);
}

unsigned int
limit_floods(struct core *core, const struct port *port, struct rte_mbuf **packets,
	     unsigned int count)
{
	return police(core, port, DROP_BROADCAST_LIMIT, packets, count);
}
