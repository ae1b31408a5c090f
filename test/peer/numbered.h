/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef NUMBERED_H
#define NUMBERED_H

/*
 * Numbered frames. Every byte after the header follows from the header, so a receiver can
 * check contents and order without hearing from the sender.
 */

#include <stdbool.h>
#include <stdint.h>

#include <rte_ether.h>

#define NUMBERED_STREAMS 64
#define NUMBERED_MIN_LEN 24

/* What a sender puts in the frames of one stream. */
struct numbered_source {
	struct rte_ether_addr dst;
	struct rte_ether_addr src;
	uint16_t stream;
	uint32_t min_len;
	uint32_t max_len;
};

/* What a receiver has seen of one stream. */
struct numbered_tally {
	uint32_t next; /* one more than the highest number seen */
	uint32_t received;
	uint32_t lost;	    /* numbers skipped */
	uint32_t reordered; /* frames that came late, or twice */
	uint32_t corrupt;
};

/* Write frame `number` of a stream and return its length. */
uint32_t numbered_build(const struct numbered_source *source, uint32_t number, uint8_t *frame);

/* Account for a frame in its stream's tally. Returns false if it is not a numbered frame. */
bool numbered_check(struct numbered_tally tallies[NUMBERED_STREAMS], const uint8_t *frame,
		    uint32_t len);

#endif
