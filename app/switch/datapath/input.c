/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "input.h"

#include "capture.h"
#include "common/mac.h"
#include "limits.h"
#include "output.h"

/* As a NIC does that is not promiscuous. Not every device can do so itself. */
static unsigned int
filter_unicasts(struct core *core, const struct port *port, struct rte_mbuf **packets,
		unsigned int count)
{
	unsigned int kept = 0;

	for (unsigned int i = 0; i < count; i++) {
		const uint64_t to =
			mac_from_ether(rte_pktmbuf_mtod(packets[i], const struct rte_ether_addr *));

		if (mac_is_group(to) || to == port->mac)
			packets[kept++] = packets[i];
		else
			core_drop(core, port->id, DROP_FILTERED, &packets[i], 1);
	}
	return kept;
}

unsigned int
input_inspect(struct core *core, struct stream *stream, struct rte_mbuf **packets,
	      unsigned int count)
{
	const struct port *port = &ports[stream->port];

	if (port->captured)
		capture_frames(port, CAPTURE_RECEIVED, packets, count);
	/* It is still polled, so that nothing stale is waiting when it comes up. */
	if (port->policy.down) {
		core_drop(core, port->id, DROP_PORT_DOWN, packets, count);
		return 0;
	}
	if (!port->promiscuous && !port->has_pools)
		count = filter_unicasts(core, port, packets, count);
	if (port->policy.rate != 0)
		count = limit_rate(core, port, packets, count);
	if (port->policy.mirror != NO_PORT)
		output_mirror(core, stream, port, packets, count);
	return count;
}
