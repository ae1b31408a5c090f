/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef SLUICE_MEMORY_H
#define SLUICE_MEMORY_H

/**
 * @file
 * A guest's memory, for an application that reads or writes it itself.
 *
 * The guest can change its memory at any moment, so trust nothing that you read. If the front end
 * shrinks a region's file, the region turns into zeros and no signal reaches the application.
 * Writes are not logged for migration. Any thread may call these functions, event callbacks
 * included.
 */

#include "sluice.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The regions that a front end had shared at one moment. */
struct sluice_memory;

struct sluice_memory_region {
	uint64_t guest_address; /**< Physical. */
	uint64_t user_address;	/**< In the front end's address space. */
	uint64_t size;
	void *data;    /**< The region's first byte in this process. */
	void *mapping; /**< The whole pages around the region. */
	size_t mapping_size;
};

/**
 * Keep a port's present regions mapped, even if the front end withdraws them or leaves. Return
 * NULL and set errno on failure.
 */
struct sluice_memory *sluice_memory_hold(struct sluice_port *port);

/** Let go of them, which must happen before the port is destroyed. NULL is accepted. */
void sluice_memory_release(struct sluice_memory *memory);

/** The number of regions, and the one whose index is below that. */
uint32_t sluice_memory_count(const struct sluice_memory *memory);
struct sluice_memory_region sluice_memory_region_at(const struct sluice_memory *memory,
						    uint32_t index);

#ifdef __cplusplus
}
#endif

#endif /* SLUICE_MEMORY_H */
