/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Forwarding by address and VLAN, for the l2 and vmdq modes.
 *
 * A burst is cut into runs of frames with the same header. The mode is asked about a header once,
 * and its answer is kept in the stream until the forwarding table changes.
 */

#ifndef SWITCH_BRIDGE_H
#define SWITCH_BRIDGE_H

#include "datapath/core.h"
#include "ports/port.h"

#define VLAN_MASK 0xfff
#define MAX_VLAN 4094

/* A frame's header, once the rules common to both modes have let it in. */
struct frame {
	const struct port *from;
	uint64_t destination;
	uint64_t source;
	uint16_t vlan; /* 0 for none. */
	bool any_tag;  /* It has an 802.1Q tag, or an 802.1ad one. */
};

struct decision {
	uint64_t ports;
	enum counter reason; /* Why the frame is dropped, if the set is empty. */
	bool unlearned;	     /* The source is not in the table: ask again next time. */
};

typedef struct decision decide_fn(const struct frame *frame);

void bridge_forward(struct core *core, struct stream *stream, decide_fn *decide,
		    struct rte_mbuf **packets, unsigned int count);

/* Remove the 802.1Q tag from a frame that has one. */
void bridge_untag(struct rte_mbuf *m);

#endif /* SWITCH_BRIDGE_H */
