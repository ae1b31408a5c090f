/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Writing one frame of any shape into as many guest buffers as it takes. */

#ifndef SLUICE_NET_PACK_H
#define SLUICE_NET_PACK_H

#include "burst.h"

enum pack_result {
	PACK_DELIVERED,
	PACK_DROPPED, /* It has been counted. */
	PACK_NO_ROOM, /* Not in this batch. */
	PACK_MUST_SEGMENT,
};

/*
 * Use the batch's buffers from index `*used` on, fetching more if need be, and move `*used` past
 * those to complete. That may happen whatever the result, if some were defective.
 */
enum pack_result pack_frame(struct burst *burst, const struct rte_mbuf *m, uint32_t *used);

#endif /* SLUICE_NET_PACK_H */
