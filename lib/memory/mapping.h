/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A guarded, reference-counted mapping of part of a peer's file: a region of guest memory, or the
 * dirty log. Any thread that has a reference may use it, take another, or release its own.
 */

#ifndef SLUICE_MEMORY_MAPPING_H
#define SLUICE_MEMORY_MAPPING_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* Part of a file, as a front end names it. Nothing about it has been checked. */
struct file_range {
	int fd;
	uint64_t offset;
	uint64_t size;
};

struct mapping {
	char *data; /* The first of the `size` bytes asked for. */
	uint64_t size;
	char *start; /* The same range, rounded out to whole pages of the file. */
	size_t length;
	size_t page_size;
	bool is_writable;
	dev_t device; /* This and the next two say which part of which file it is. */
	ino_t inode;
	uint64_t offset;
	atomic_uint references;
	struct fault_guard *guard;
	void (*before_unmap)(void *start); /* May be NULL. It runs on the thread that unmaps. */
};

/*
 * Return 0, -EBADF if the fd is neither a regular file nor a device, or -ERANGE if the range is
 * empty or not within the file.
 */
int file_range_check(const struct file_range *range);

/*
 * Map a range without touching it, and give the caller the one reference. The fd stays the
 * caller's. A later fault in the range signals the eventfd `alarm_fd`, which must stay open until
 * the mapping is gone or disarmed. Return 0, an error of the check above, or that of a failed
 * system call.
 */
int mapping_create(const struct file_range *range, int alarm_fd, struct mapping **mapping);

/*
 * The same for a file that may have neither a type nor a size, as the kernel's own memory does.
 * Unless `writable`, the caller must see to it that nothing is written there.
 */
int mapping_create_unsized(const struct file_range *range, bool writable, int alarm_fd,
			   struct mapping **mapping);

/*
 * Whether `range` is the same part of the same file. Resizing the file cannot change the answer. A
 * character device never matches, since it may have other memory for each open() or mmap().
 */
bool mapping_matches(const struct mapping *mapping, const struct file_range *range);

/* Whether an access has faulted. If so, the mapping now holds zeros in place of the file. */
bool mapping_faulted(const struct mapping *mapping);

/* Signal no fault from now on, because `alarm_fd` is about to be closed. */
void mapping_disarm(struct mapping *mapping);

/* Take a reference and return the mapping, or drop one. Both accept NULL. The last one unmaps. */
struct mapping *mapping_hold(struct mapping *mapping);
void mapping_release(struct mapping *mapping);

#endif /* SLUICE_MEMORY_MAPPING_H */
