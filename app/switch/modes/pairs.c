/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The io and mac modes: what one port receives, its partner sends. */

#include "common/mac.h"
#include "datapath/output.h"
#include "modes.h"

static unsigned int
poll_io(struct core *core, struct stream *stream)
{
	struct rte_mbuf *packets[MAX_BURST];
	const unsigned int count = stream_receive(stream, packets);

	if (count != 0)
		output_send(core, stream, &ports[stream->peer], packets, count);
	return count;
}

static unsigned int
poll_mac(struct core *core, struct stream *stream)
{
	struct rte_mbuf *packets[MAX_BURST];
	const unsigned int count = stream_receive(stream, packets);
	struct rte_ether_addr addresses[2];

	if (count == 0)
		return 0;
	addresses[0] = mac_to_ether(settings.peer_macs[stream->peer]);
	addresses[1] = mac_to_ether(ports[stream->peer].mac);
	for (unsigned int i = 0; i < count; i++)
		memcpy(rte_pktmbuf_mtod(packets[i], void *), addresses, sizeof(addresses));
	output_send(core, stream, &ports[stream->peer], packets, count);
	return count;
}

/* Pairs go by port number, so that detaching one port never joins two strangers. */
static uint16_t
partner(uint16_t id)
{
	const uint64_t later = ports_attached & ~(port_bit(id) | (port_bit(id) - 1));

	if (settings.topology == TOPOLOGY_CHAINED)
		return __builtin_ctzll(later != 0 ? later : ports_attached);
	if (settings.topology == TOPOLOGY_PAIRED && (ports_attached & port_bit(id ^ 1)) != 0)
		return id ^ 1;
	return id;
}

static stream_fn *
serve(struct stream *stream)
{
	stream->peer = partner(stream->port);
	return settings.mode == &mac_mode ? poll_mac : poll_io;
}

const struct mode io_mode = {.name = "io", .paired = true, .serve = serve};
const struct mode mac_mode = {.name = "mac", .paired = true, .serve = serve};
