/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Checking a peer's fd, mapping it, and unmapping it with the last reference. */

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <rte_bitops.h>
#include <rte_common.h>
#include <rte_debug.h>

#include "fault_guard.h"
#include "lazy_map.h"
#include "mapping.h"

/*
 * A device has no size that fstat() could tell. An access beyond its end faults, and is absorbed.
 */
static int
check_range(const struct file_range *range, struct stat *file)
{
	if (fstat(range->fd, file) != 0)
		return -EBADF;
	if (!S_ISREG(file->st_mode) && !S_ISCHR(file->st_mode) && !S_ISBLK(file->st_mode))
		return -EBADF;

	uint64_t file_size = S_ISREG(file->st_mode) ? file->st_size : INT64_MAX;

	if (range->size == 0 || range->size > file_size || range->offset > file_size - range->size)
		return -ERANGE;
	return 0;
}

int
file_range_check(const struct file_range *range)
{
	struct stat file;

	return check_range(range, &file);
}

/* A number among a character device's attributes in sysfs, or 0. */
static size_t
device_attribute(dev_t device, const char *name)
{
	char path[64];
	char text[32] = "";

	snprintf(path, sizeof(path), "/sys/dev/char/%u:%u/%s", major(device), minor(device), name);

	const int fd = open(path, O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return 0;

	const ssize_t length = read(fd, text, sizeof(text) - 1);

	close(fd);
	return length > 0 ? strtoul(text, NULL, 0) : 0;
}

/* The unit in which a file can be mapped. hugetlbfs and device DAX refuse any part of theirs. */
static size_t
file_page_size(int fd, const struct stat *file)
{
	const size_t smallest = sysconf(_SC_PAGESIZE);
	struct statfs filesystem;
	size_t size = 0;

	if (S_ISCHR(file->st_mode)) {
		size = device_attribute(file->st_rdev, "align");
		/* Older kernels have it only on the device's parent. */
		if (size == 0)
			size = device_attribute(file->st_rdev, "device/align");
	} else if (fstatfs(fd, &filesystem) == 0 &&
		   (uint32_t)filesystem.f_type == HUGETLBFS_MAGIC) {
		size = filesystem.f_bsize;
	}
	return size > smallest && RTE_IS_POWER_OF_2(size) ? size : smallest;
}

/* Set `start`, `length`, `data` and `guard` from the other members. 0 or a negative errno. */
static int
map_and_guard(struct mapping *mapping, int fd, int alarm_fd)
{
	/* The protocol does not ask for an offset that is a multiple of the page size. */
	uint64_t lead = mapping->offset % mapping->page_size;

	mapping->length = RTE_ALIGN_CEIL(lead + mapping->size, mapping->page_size);
	mapping->start = lazy_map(mapping->length, mapping->is_writable, MAP_SHARED, fd,
				  (off_t)(mapping->offset - lead));
	if (mapping->start == NULL)
		return -errno;
	mapping->data = mapping->start + lead;
	mapping->guard =
		fault_guard_add(mapping->start, mapping->length, mapping->page_size, alarm_fd);
	if (mapping->guard == NULL) {
		munmap(mapping->start, mapping->length);
		return -ENOMEM;
	}
	return 0;
}

static int
create(const struct file_range *range, const struct stat *file, bool writable, int alarm_fd,
       struct mapping **mapping)
{
	struct mapping *created = malloc(sizeof(*created));

	if (created == NULL)
		return -ENOMEM;
	*created = (struct mapping){
		.size = range->size,
		.page_size = file_page_size(range->fd, file),
		.is_writable = writable,
		.device = file->st_dev,
		.inode = file->st_ino,
		.offset = range->offset,
		.references = 1,
	};

	const int error = map_and_guard(created, range->fd, alarm_fd);

	if (error != 0) {
		free(created);
		return error;
	}
	*mapping = created;
	return 0;
}

int
mapping_create(const struct file_range *range, int alarm_fd, struct mapping **mapping)
{
	struct stat file;
	const int error = check_range(range, &file);

	return error != 0 ? error : create(range, &file, true, alarm_fd, mapping);
}

int
mapping_create_unsized(const struct file_range *range, bool writable, int alarm_fd,
		       struct mapping **mapping)
{
	struct stat file;

	if (fstat(range->fd, &file) != 0)
		return -EBADF;
	if (range->size == 0 || range->size > INT64_MAX || range->offset > INT64_MAX - range->size)
		return -ERANGE;
	return create(range, &file, writable, alarm_fd, mapping);
}

bool
mapping_matches(const struct mapping *mapping, const struct file_range *range)
{
	struct stat file;

	return mapping->offset == range->offset && mapping->size == range->size &&
	       fstat(range->fd, &file) == 0 && !S_ISCHR(file.st_mode) &&
	       mapping->device == file.st_dev && mapping->inode == file.st_ino;
}

bool
mapping_faulted(const struct mapping *mapping)
{
	return fault_guard_tripped(mapping->guard);
}

void
mapping_disarm(struct mapping *mapping)
{
	fault_guard_disarm(mapping->guard);
}

struct mapping *
mapping_hold(struct mapping *mapping)
{
	if (mapping == NULL)
		return NULL;
	RTE_ASSERT(mapping->references > 0);
	mapping->references++;
	return mapping;
}

void
mapping_release(struct mapping *mapping)
{
	RTE_ASSERT(mapping == NULL || mapping->references > 0);
	if (mapping == NULL || --mapping->references != 0)
		return;
	if (mapping->before_unmap != NULL)
		mapping->before_unmap(mapping->start);
	fault_guard_remove(mapping->guard);
	munmap(mapping->start, mapping->length);
	free(mapping);
}
