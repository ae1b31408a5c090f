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

/* A frame's header, once the rules common to both modes have let it in. */
struct frame {
	const struct port *from;
	uint64_t destination;
	uint64_t source;
	uint16_t vlan;	  /* 0 for none. */
	bool service_tag; /* It starts with an 802.1ad tag, which the switch does not look into. */
};

struct decision {
	uint16_t to;	     /* A port, FLOOD or NO_PORT. */
	enum counter reason; /* Why the frame is dropped, if it has nowhere to go. */
	bool unlearned;	     /* The source is not in the table: ask again next time. */
};

/* What differs between the modes. Both run on a core. */
struct bridge_rules {
	struct decision (*decide)(const struct frame *frame);
	/* Whether a port that is up and carries the VLAN gets its floods. NULL if all do. */
	bool (*floods_to)(const struct port *to, uint16_t vlan);
};

static inline struct decision
decide_to_drop(enum counter reason)
{
	return (struct decision){.to = NO_PORT, .reason = reason};
}

/* On the stream's core. This consumes the frames. */
void bridge_forward(struct core *core, struct stream *stream, const struct bridge_rules *rules,
		    struct rte_mbuf **packets, unsigned int count);

#endif /* SWITCH_BRIDGE_H */
