/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The Internet checksum. Sums add 16-bit words as they lie in memory, so a result is stored
 * without swapping on a host of either byte order. Partial sums may be added with `+`.
 */

#ifndef SLUICE_OFFLOAD_CHECKSUM_H
#define SLUICE_OFFLOAD_CHECKSUM_H

#include <stdint.h>
#include <string.h>

#include <rte_mbuf.h>

/* A position in a chain of mbufs, so that a frame read piece by piece is walked only once. */
struct chain_cursor {
	const struct rte_mbuf *segment;
	uint32_t offset; /* From the start of `segment`; may lie in a later one. */
};

/* Step over the next contiguous bytes: at most `*length`, which is cut to their number. */
static inline void *
chain_take(struct chain_cursor *cursor, uint32_t *length)
{
	while (cursor->offset >= cursor->segment->data_len) {
		cursor->offset -= cursor->segment->data_len;
		cursor->segment = cursor->segment->next;
	}
	void *bytes = rte_pktmbuf_mtod_offset(cursor->segment, void *, cursor->offset);

	*length = RTE_MIN(*length, cursor->segment->data_len - cursor->offset);
	cursor->offset += *length;
	return bytes;
}

/* Add with the carry brought round, as ones' complement has it (RFC 1071). */
static inline uint32_t
checksum_add32(uint32_t a, uint32_t b)
{
	uint32_t sum;
	const bool carry = __builtin_add_overflow(a, b, &sum);

	return sum + carry;
}

/* Adding a word to its own rotation leaves the sum of its halves, with carry, in the upper one. */
static inline uint16_t
checksum_fold32(uint32_t sum)
{
	return (sum + (sum << 16 | sum >> 16)) >> 16;
}

static inline uint16_t
checksum_fold(uint64_t sum)
{
	return checksum_fold32((sum + (sum << 32 | sum >> 32)) >> 32);
}

/* The sum of a header or an address, whose length is a multiple of 4. */
static inline uint64_t
checksum_words(const uint8_t *bytes, uint32_t length)
{
	uint64_t sum = 0;

	for (uint32_t at = 0; at < length; at += 4) {
		uint32_t word;

		memcpy(&word, bytes + at, sizeof(word));
		sum += word;
	}
	return sum;
}

/* What goes into a checksum field. To UDP a zero means "none", so it gets the other zero. */
static inline uint16_t
checksum_finish(uint64_t sum, bool avoid_zero)
{
	uint16_t value = ~checksum_fold(sum);

	return value == 0 && avoid_zero ? 0xffff : value;
}

static inline uint16_t
checksum_load(const uint8_t *field)
{
	uint16_t value;

	memcpy(&value, field, sizeof(value));
	return value;
}

static inline void
checksum_store(uint8_t *field, uint16_t value)
{
	memcpy(field, &value, sizeof(value));
}

/* The sum of `length` bytes of a frame, which must have that many from `from` on. */
uint16_t checksum_chain(struct chain_cursor from, uint32_t length);

/* Carry a CRC32c on over `length` bytes of a frame. The caller inverts it at both ends. */
uint32_t crc32c_chain(struct chain_cursor from, uint32_t length, uint32_t crc);

/* Store a field at `offset` in a frame, even one that straddles two mbufs. */
void checksum_store_in_chain(struct rte_mbuf *m, uint32_t offset, uint16_t value);

#endif /* SLUICE_OFFLOAD_CHECKSUM_H */
