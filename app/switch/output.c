/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "output.h"

#include <sluice_offload.h>

#include "reap.h"

/* Finished frames on their way to one port. Segments can make them many more than a burst. */
struct outbox {
	struct core *core;
	const struct stream *stream;
	struct port *port;
	unsigned int count;
	struct rte_mbuf *packets[64];
};

static void
outbox_send(struct outbox *outbox)
{
	if (outbox->count != 0)
		output_transmit(outbox->core, outbox->stream, outbox->port, outbox->packets,
				outbox->count);
	outbox->count = 0;
}

static void
outbox_drop(struct outbox *outbox, enum counter reason, struct rte_mbuf *m)
{
	core_drop(outbox->core, outbox->port->id, reason, &m, 1);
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
outbox_add(struct outbox *outbox, struct rte_mbuf *m)
{
	if (unlikely(!fits(outbox->port, m))) {
		outbox_drop(outbox, DROP_OVERSIZE, m);
		return;
	}
	reap_note(outbox->core, outbox->port->id, m);
	outbox->packets[outbox->count++] = m;
	if (outbox->count == RTE_DIM(outbox->packets))
		outbox_send(outbox);
}

static void
outbox_add_segments(struct outbox *outbox, struct rte_mbuf *large)
{
	struct sluice_segmenter segmenter;
	int left = sluice_segmenter_start(&segmenter, large);

	if (left < 0) {
		outbox_drop(outbox, DROP_BAD_OFFLOAD, large);
		return;
	}
	for (; left > 0; left--) {
		struct rte_mbuf *segment = sluice_segmenter_next(&segmenter, outbox->core->pool);

		if (segment == NULL)
			break;
		outbox_add(outbox, segment);
	}
	core_count(outbox->core, outbox->port->id, DROP_NO_MBUF, left);
	rte_pktmbuf_free(large);
}

void
output_finish(struct core *core, const struct stream *stream, struct port *port,
	      struct rte_mbuf **packets, unsigned int count)
{
	struct outbox outbox;

	if (unlikely(port->resting)) {
		core_drop(core, port->id, DROP_LINK_DOWN, packets, count);
		return;
	}
	outbox.core = core;
	outbox.stream = stream;
	outbox.port = port;
	outbox.count = 0;
	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *m = packets[i];

		if (sluice_offload_is_large(m))
			outbox_add_segments(&outbox, m);
		else if (sluice_offload_pending(m) && sluice_offload_checksum(m) != 0)
			outbox_drop(&outbox, DROP_BAD_OFFLOAD, m);
		else
			outbox_add(&outbox, m);
	}
	outbox_send(&outbox);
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
