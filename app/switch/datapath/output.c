/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "output.h"

#include <sluice_offload.h>

#include "tx_cleanup.h"

/* Finished frames on their way to one port. Segments can make them many more than a burst. */
struct finished {
	struct core *core;
	const struct stream *stream;
	struct port *port;
	unsigned int count;
	struct rte_mbuf *packets[64];
};

static void
send_finished(struct finished *finished)
{
	if (finished->count != 0)
		output_transmit(finished->core, finished->stream, finished->port, finished->packets,
				finished->count);
	finished->count = 0;
}

static void
drop_unsent(struct finished *finished, enum counter reason, struct rte_mbuf *m)
{
	core_drop(finished->core, finished->port->id, reason, &m, 1);
}

static bool
fits(const struct port *port, struct rte_mbuf *m)
{
	const struct rte_ether_hdr *header = rte_pktmbuf_mtod(m, const struct rte_ether_hdr *);

	if (m->pkt_len > port->max_frame && (m->pkt_len > port->max_frame + RTE_VLAN_HLEN ||
					     header->ether_type != RTE_BE16(RTE_ETHER_TYPE_VLAN)))
		return false;
	return port->takes_chains || rte_pktmbuf_linearize(m) == 0;
}

static void
add_finished(struct finished *finished, struct rte_mbuf *m)
{
	if (unlikely(!fits(finished->port, m))) {
		drop_unsent(finished, DROP_OVERSIZE, m);
		return;
	}
	tx_cleanup_note(finished->core, finished->port->id, m);
	finished->packets[finished->count++] = m;
	if (finished->count == RTE_DIM(finished->packets))
		send_finished(finished);
}

static void
add_segments(struct finished *finished, struct rte_mbuf *large)
{
	struct sluice_segmenter segmenter;
	int left = sluice_segmenter_start(&segmenter, large);

	if (left < 0) {
		drop_unsent(finished, DROP_BAD_OFFLOAD, large);
		return;
	}
	for (; left > 0; left--) {
		struct rte_mbuf *segment = sluice_segmenter_next(&segmenter, finished->core->pool);

		if (segment == NULL)
			break;
		add_finished(finished, segment);
	}
	core_count(finished->core, finished->port->id, DROP_NO_MBUF, left);
	rte_pktmbuf_free(large);
}

void
output_finish(struct core *core, const struct stream *stream, struct port *port,
	      struct rte_mbuf **packets, unsigned int count)
{
	struct finished finished;

	if (unlikely(port->resting)) {
		core_drop(core, port->id, DROP_LINK_DOWN, packets, count);
		return;
	}
	finished.core = core;
	finished.stream = stream;
	finished.port = port;
	finished.count = 0;
	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *m = packets[i];

		if (sluice_offload_is_large(m))
			add_segments(&finished, m);
		else if (sluice_offload_pending(m) && sluice_offload_checksum(m) != 0)
			drop_unsent(&finished, DROP_BAD_OFFLOAD, m);
		else
			add_finished(&finished, m);
	}
	send_finished(&finished);
}

void
output_flush(struct core *core, const struct stream *stream, uint64_t set)
{
	struct port *port;

	PORT_FOREACH(port, core->batched & set) {
		struct batch *batch = &core->batches[port->id];

		output_send(core, stream, port, batch->packets, batch->count);
		batch->count = 0;
	}
	core->batched &= ~set;
}
