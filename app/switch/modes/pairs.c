/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* testpmd's modes in which each port has a partner: io, mac, macswap, rxonly and txonly. */

#include "common/mac.h"
#include "datapath/generator.h"
#include "datapath/input.h"
#include "datapath/output.h"
#include "modes.h"

static void
poll_io(struct core *core, struct stream *stream)
{
	struct rte_mbuf *packets[MAX_BURST];
	const unsigned int count = input_receive(core, stream, packets);

	if (count != 0)
		output_send(core, stream, &ports[stream->peer], packets, count);
}

static void
poll_mac(struct core *core, struct stream *stream)
{
	struct rte_mbuf *packets[MAX_BURST];
	const unsigned int count = input_receive(core, stream, packets);
	struct rte_ether_addr addresses[2];

	if (count == 0)
		return;
	addresses[0] = mac_to_ether(settings.peer_macs[stream->peer]);
	addresses[1] = mac_to_ether(ports[stream->peer].mac);
	for (unsigned int i = 0; i < count; i++)
		memcpy(rte_pktmbuf_mtod(packets[i], void *), addresses, sizeof(addresses));
	output_send(core, stream, &ports[stream->peer], packets, count);
}

static void
poll_macswap(struct core *core, struct stream *stream)
{
	struct rte_mbuf *packets[MAX_BURST];
	const unsigned int count = input_receive(core, stream, packets);

	if (count == 0)
		return;
	for (unsigned int i = 0; i < count; i++) {
		struct rte_ether_hdr *ether = rte_pktmbuf_mtod(packets[i], struct rte_ether_hdr *);

		RTE_SWAP(ether->dst_addr, ether->src_addr);
	}
	output_send(core, stream, &ports[stream->peer], packets, count);
}

static void
poll_rxonly(struct core *core, struct stream *stream)
{
	struct rte_mbuf *packets[MAX_BURST];
	const unsigned int count = input_receive(core, stream, packets);

	if (count != 0)
		core_drop(core, stream->port, DROP_CONSUMED, packets, count);
}

static void
poll_txonly(struct core *core, struct stream *stream)
{
	core_note_traffic(core, stream);
	generate_burst(core, stream);
}

/*
 * The port at a place in the order, or NO_PORT. Without a list the places are port numbers. Either
 * way a detached port keeps its place, so that detaching one never joins two strangers.
 */
static uint16_t
port_at(unsigned int place)
{
	const struct port_list *list = &settings.port_list;
	const uint16_t id = list->count == 0	? place :
			    place < list->count ? list->ids[place] :
						  NO_PORT;

	return port_set_has(&ports_attached, id) && ports[id].bond == NULL ? id : NO_PORT;
}

static uint16_t
partner(uint16_t id)
{
	unsigned int place = 0;

	while (place < MAX_PORTS && port_at(place) != id)
		place++;
	RTE_ASSERT(place < MAX_PORTS);
	if (settings.topology == TOPOLOGY_PAIRED && port_at(place ^ 1) != NO_PORT)
		return port_at(place ^ 1);
	if (settings.topology != TOPOLOGY_CHAINED)
		return id;
	do
		place = (place + 1) % MAX_PORTS;
	while (port_at(place) == NO_PORT);
	return port_at(place);
}

static stream_fn *
serve(struct stream *stream)
{
	stream->peer = partner(stream->port);
	if (settings.mode == &mac_mode)
		return poll_mac;
	if (settings.mode == &macswap_mode)
		return poll_macswap;
	if (settings.mode == &rxonly_mode)
		return poll_rxonly;
	return settings.mode == &txonly_mode ? poll_txonly : poll_io;
}

const struct mode io_mode = {.name = "io", .paired = true, .serve = serve};
const struct mode mac_mode = {.name = "mac", .paired = true, .serve = serve};
const struct mode macswap_mode = {.name = "macswap", .paired = true, .serve = serve};
const struct mode rxonly_mode = {.name = "rxonly", .paired = true, .serve = serve};
const struct mode txonly_mode = {.name = "txonly", .paired = true, .serve = serve};
