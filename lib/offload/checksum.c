/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Sums over a frame's payload, with the widest vectors that the CPU and the user allow. */

#include <rte_byteorder.h>
#include <rte_cpuflags.h>
#include <rte_hash_crc.h>
#include <rte_vect.h>

#include "checksum.h"

#define BLOCK 64

/*
 * Sum whole blocks, in a form that compilers vectorise: there is no carry to chase. `total` may
 * wrap, but what the upper halves put into it is known, and the rest is the lower halves' sum.
 */
static __rte_always_inline uint64_t
sum_blocks(const uint8_t *bytes, size_t blocks)
{
	uint64_t total = 0, upper = 0;

#pragma GCC unroll 4
	for (size_t i = 0; i < blocks * (BLOCK / sizeof(uint64_t)); i++) {
		uint64_t word;

		memcpy(&word, bytes + i * sizeof(word), sizeof(word));
		total += word;
		upper += word >> 32;
	}
	return total - (upper << 32) + upper;
}

#ifdef RTE_ARCH_X86
static bool has_avx2;

RTE_INIT(checksum_probe_cpu)
{
	has_avx2 = rte_cpu_get_flag_enabled(RTE_CPUFLAG_AVX2) > 0;
}

static __attribute__((target("avx2"))) uint64_t
sum_blocks_avx2(const uint8_t *bytes, size_t blocks)
{
	return sum_blocks(bytes, blocks);
}
#endif

static uint64_t
sum_blocks_widest(const uint8_t *bytes, size_t blocks)
{
#ifdef RTE_ARCH_X86
	if (blocks >= 2 && has_avx2 && rte_vect_get_max_simd_bitwidth() >= RTE_VECT_SIMD_256)
		return sum_blocks_avx2(bytes, blocks);
#endif
	return sum_blocks(bytes, blocks);
}

static __rte_always_inline uint16_t
sum_bytes(const uint8_t *bytes, uint32_t length)
{
	uint64_t sum = length >= BLOCK ? sum_blocks_widest(bytes, length / BLOCK) : 0;

	bytes += RTE_ALIGN_FLOOR(length, BLOCK);
	/* The rest goes by the bits of its length, so that each step has a fixed size. */
#pragma GCC unroll 4
	for (uint32_t size = BLOCK / 2; size >= sizeof(uint32_t); size /= 2) {
		if (length & size) {
			sum += checksum_words(bytes, size);
			bytes += size;
		}
	}
	if (length & 2)
		sum += checksum_load(bytes);
	if (length & 1)
		sum += rte_cpu_to_le_16(bytes[length & 2]);
	return checksum_fold(sum);
}

static __rte_noinline uint16_t
sum_pieces(struct chain_cursor from, uint32_t length)
{
	uint64_t sum = 0;

	for (uint32_t done = 0; done < length;) {
		uint32_t size = length - done;
		const uint8_t *bytes = chain_take(&from, &size);
		uint16_t piece = sum_bytes(bytes, size);

		/* A piece that starts at an odd position has its bytes in the other columns. */
		sum += done & 1 ? rte_bswap16(piece) : piece;
		done += size;
	}
	return checksum_fold(sum);
}

uint16_t
checksum_chain(struct chain_cursor from, uint32_t length)
{
	if (from.offset + length > from.segment->data_len)
		return sum_pieces(from, length);
	return sum_bytes(rte_pktmbuf_mtod_offset(from.segment, const uint8_t *, from.offset),
			 length);
}

uint32_t
crc32c_chain(struct chain_cursor from, uint32_t length, uint32_t crc)
{
	while (length > 0) {
		uint32_t size = length;
		const uint8_t *bytes = chain_take(&from, &size);
		uint64_t word;

		length -= size;
		/* rte_hash_crc() would need aligned bytes. */
		for (; size >= sizeof(word); size -= sizeof(word), bytes += sizeof(word)) {
			memcpy(&word, bytes, sizeof(word));
			crc = rte_hash_crc_8byte(word, crc);
		}
		while (size-- > 0)
			crc = rte_hash_crc_1byte(*bytes++, crc);
	}
	return crc;
}

void
checksum_store_in_chain(struct rte_mbuf *m, uint32_t offset, uint16_t value)
{
	struct chain_cursor cursor = {m, offset};
	uint8_t bytes[sizeof(value)];

	if (likely(offset + sizeof(value) <= m->data_len)) {
		checksum_store(rte_pktmbuf_mtod_offset(m, uint8_t *, offset), value);
		return;
	}
	checksum_store(bytes, value);
	for (size_t i = 0; i < sizeof(bytes); i++) {
		uint32_t one = 1;

		*(uint8_t *)chain_take(&cursor, &one) = bytes[i];
	}
}
