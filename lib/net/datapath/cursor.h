/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Reading and writing the bytes of guest buffers, across the pieces that they consist of. */

#ifndef SLUICE_NET_CURSOR_H
#define SLUICE_NET_CURSOR_H

#include <string.h>

#include "burst.h"

/* A place in the bytes of one or more buffers. Its user knows that enough of them follow. */
struct cursor {
	const struct vring_piece *piece;
	uint32_t offset;
};

enum cursor_copy {
	CURSOR_SKIP,
	CURSOR_READ,
	CURSOR_WRITE,
	/* These two add jobs to the burst, so the host's bytes must stay until those have run. */
	CURSOR_READ_LATER,
	CURSOR_WRITE_LATER,
};

static __rte_always_inline struct cursor
cursor_at(const struct vring_batch *batch, uint32_t buffer)
{
	return (struct cursor){&batch->pieces[batch->buffers[buffer].first_piece], 0};
}

/* Step over at most `*length` contiguous bytes. Return them, and their number in `*length`. */
static __rte_always_inline char *
cursor_take(struct cursor *cursor, uint32_t *length)
{
	if (cursor->offset == cursor->piece->length)
		*cursor = (struct cursor){cursor->piece + 1, 0};

	char *data = cursor->piece->data + cursor->offset;

	*length = RTE_MIN(*length, cursor->piece->length - cursor->offset);
	cursor->offset += *length;
	return data;
}

/* Step over `length` bytes, copying them to or from `host` as the constant `how` says. */
static __rte_always_inline void
cursor_copy(struct burst *burst, struct cursor *cursor, void *host, uint32_t length,
	    enum cursor_copy how)
{
	for (uint32_t done = 0, part; done < length; done += part) {
		part = length - done;

		char *guest = cursor_take(cursor, &part);

		if (how == CURSOR_READ)
			memcpy((char *)host + done, guest, part);
		else if (how == CURSOR_WRITE)
			memcpy(guest, (char *)host + done, part);
		else if (how == CURSOR_READ_LATER)
			burst_copy_later(burst, (char *)host + done, guest, part);
		else if (how == CURSOR_WRITE_LATER)
			burst_copy_later(burst, guest, (char *)host + done, part);
	}
}

#endif /* SLUICE_NET_CURSOR_H */
