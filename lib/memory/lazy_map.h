/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* mmap() that commits no memory, even in a process that has called mlockall(MCL_FUTURE). */

#ifndef SLUICE_MEMORY_LAZY_MAP_H
#define SLUICE_MEMORY_LAZY_MAP_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/mman.h>
#include <sys/types.h>

/*
 * Map for reading, and perhaps writing, outside core dumps. Return NULL and set errno on failure.
 */
static inline void *
lazy_map(size_t length, bool writable, int flags, int fd, off_t offset)
{
	/* The kernel fills a locked mapping as soon as it is accessible, so unlock it first. */
	void *start = mmap(NULL, length, PROT_NONE, flags | MAP_NORESERVE, fd, offset);

	if (start == MAP_FAILED)
		return NULL;
	munlock(start, length);
	madvise(start, length, MADV_DONTDUMP);
	if (mprotect(start, length, PROT_READ | (writable ? PROT_WRITE : 0)) != 0) {
		munmap(start, length);
		return NULL;
	}
	return start;
}

#endif /* SLUICE_MEMORY_LAZY_MAP_H */
