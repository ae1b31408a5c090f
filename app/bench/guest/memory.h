/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef GUEST_MEMORY_H
#define GUEST_MEMORY_H

/* A guest's memory: one file, shown to the back end as any number of regions. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MAX_REGIONS 512

enum memory_layout {
	MEMORY_DENSE,	     /* Blocks follow each other, on cache lines. */
	MEMORY_PAGE_ALIGNED, /* Blocks follow each other, on 4 KiB boundaries. */
	MEMORY_SCATTERED,    /* Blocks lie at random. */
	MEMORY_SMALL_PAGES,  /* Dense, and without huge pages. */
};

struct memory {
	int fd;
	uint8_t *base;
	enum memory_layout layout;
	unsigned int regions;
	/* Regions are made of whole granules, and no block crosses from one to the next. */
	unsigned int granules;
	unsigned int current;
	uint32_t *granule_used;
};

struct block {
	uint8_t *data;
	uint64_t guest_address;
};

/* As in a vhost-user memory table. */
struct region {
	uint64_t guest_address;
	uint64_t size;
	uint64_t user_address;
	uint64_t file_offset;
};

/* Make room for blocks of `bytes` in all. */
void memory_create(struct memory *memory, size_t bytes, unsigned int regions,
		   enum memory_layout layout);

/* Return zeroed memory that starts on a cache line. */
struct block memory_alloc(struct memory *memory, size_t size);

struct region memory_region(const struct memory *memory, unsigned int index);

/* Return zeroed memory of this process, which the back end does not see. */
void *allocate(size_t count, size_t size);

/* Create a shared file and map it. */
void *map_new_file(size_t size, unsigned int memfd_flags, int *fd);

#endif /* GUEST_MEMORY_H */
