/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "numbered.h"

#include <string.h>

#include <rte_common.h>

/* Reserved by IEEE 802 for local experiments. */
#define NUMBERED_ETHER_TYPE 0x88b5

struct __attribute__((packed, aligned(2))) header {
	struct rte_ether_hdr ether;
	uint16_t stream;
	uint32_t number;
	uint32_t len;
};

_Static_assert(sizeof(struct header) == NUMBERED_MIN_LEN, "the shortest frame is all header");

static uint64_t
next_random(uint64_t *state)
{
	*state = *state * 6364136223846793005ULL + 1442695040888963407ULL;
	return *state ^ (*state >> 29);
}

/* The payload depends on the whole header, so damage to the addresses shows too. */
static void
fill_payload(const struct header *header, uint8_t *payload)
{
	uint32_t len = header->len - sizeof(*header);
	uint64_t state = 0;

	for (size_t i = 0; i < sizeof(*header); i++) {
		state += ((const uint8_t *)header)[i];
		next_random(&state);
	}
	for (uint32_t done = 0; done < len; done += sizeof(uint64_t)) {
		uint64_t word = next_random(&state);

		memcpy(payload + done, &word, RTE_MIN(sizeof(word), len - done));
	}
}

uint32_t
numbered_build(const struct numbered_source *source, uint32_t number, uint8_t *frame)
{
	uint64_t state = (uint64_t)source->stream << 32 | number;
	uint32_t lengths = source->max_len - source->min_len + 1;
	struct header header = {
		.ether.dst_addr = source->dst,
		.ether.src_addr = source->src,
		.ether.ether_type = RTE_BE16(NUMBERED_ETHER_TYPE),
		.stream = source->stream,
		.number = number,
		.len = source->min_len + (uint32_t)(next_random(&state) % lengths),
	};

	memcpy(frame, &header, sizeof(header));
	fill_payload(&header, frame + sizeof(header));
	return header.len;
}

static bool
is_intact(const struct header *header, const uint8_t *frame, uint32_t len)
{
	static uint8_t expected[UINT16_MAX];

	if (header->len != len || len > sizeof(expected))
		return false;
	fill_payload(header, expected);
	return memcmp(expected, frame + sizeof(*header), len - sizeof(*header)) == 0;
}

bool
numbered_check(struct numbered_tally tallies[NUMBERED_STREAMS], const uint8_t *frame, uint32_t len)
{
	struct numbered_tally *tally;
	struct header header;

	if (len < sizeof(header))
		return false;
	memcpy(&header, frame, sizeof(header));
	if (header.ether.ether_type != RTE_BE16(NUMBERED_ETHER_TYPE) ||
	    header.stream >= NUMBERED_STREAMS)
		return false;

	tally = &tallies[header.stream];
	tally->received++;
	if (!is_intact(&header, frame, len)) {
		tally->corrupt++;
	} else if (header.number < tally->next) {
		tally->reordered++;
	} else {
		tally->lost += header.number - tally->next;
		tally->next = header.number + 1;
	}
	return true;
}
